from dataclasses import replace
from unittest.mock import Mock

import pytest

from mdstream.options import Decoding
from mdstream.session.frames import decoding
from mdstream.session.receiving.decode_job import DecodeJob, DecodeResult
from mdstream.session.receiving.incoming import ArrivedGof
from mdstream.wire.packing.assembly import AssemblyReport
from mdstream.wire.packing.frame_assembly import FrameAssembly
from tests.session.fakes import INFO

FRAME_REPORT = AssemblyReport("aal", (30, 40), (30, 20), 0)


def run_frame(has_come=True, is_checked=False, is_anchored=True, certain=True, share=1.0, lose=()):
    """The job's result, and the frame decoder that it was given."""
    stream, assembly = decoding.FrameJobDecoder(replace(INFO, is_predicted=True), 1), None
    stream._decoder = decoder = Mock()
    decoder.decode.return_value = ("shown", Mock(is_anchored=is_anchored, checksum=lambda: 77))
    if has_come:
        assembly = Mock(FrameAssembly, header=Mock(is_checked=is_checked))
        assembly.finish.return_value = ("coded", FRAME_REPORT)
    gof = ArrivedGof(9, 1, 3, assembly, certain=certain)
    return DecodeJob(stream, gof, Decoding(), share, frozenset(lose)).run(), decoder


@pytest.mark.parametrize(("is_checked", "checksum"), [(False, None), (True, 77)])
def test_a_frame_is_decoded_whole_however_short_the_time_and_checked_if_asked(is_checked, checksum):
    result, decoder = run_frame(is_checked=is_checked, share=0.1)
    decoder.decode.assert_called_once_with(9, "coded", frozenset(), True)
    assert result == DecodeResult("shown", FRAME_REPORT, (30, 20), checksum)


def test_a_frames_bytes_count_as_used_only_if_they_reach_the_screen():
    assert run_frame(lose={0})[0].decoded_bytes == (0, 20)
    assert run_frame(is_anchored=False)[0].decoded_bytes == (0, 0)


def test_a_frame_of_which_nothing_came_is_decoded_from_nothing():
    result, decoder = run_frame(has_come=False)
    decoder.decode.assert_called_once_with(9, None, frozenset(), True)
    assert (result.report, result.checksum) == (AssemblyReport("lll", (), (0,), 0), None)


@pytest.mark.parametrize("reason", [{"certain": False}, {"share": 0.0}])
def test_the_picture_stands_for_a_frame_that_may_not_exist_or_has_no_time(reason):
    result, decoder = run_frame(**reason)
    decoder.decode.assert_not_called()
    assert result == DecodeResult(decoder.standing(), FRAME_REPORT, (0, 0))
