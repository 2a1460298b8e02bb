"""Quantiser steps that meet a budget, and the sharing of bytes among descriptions."""
