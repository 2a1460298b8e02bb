"""Wyner-Ziv coding for senders too weak to search motion.

After Wang, Zhao, Zhu and Wang, "Scalable distributed video coding based on block SW-SPIHT".
"""
