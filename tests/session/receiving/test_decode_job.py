from dataclasses import replace
from unittest.mock import Mock

import pytest

from mdstream.codec.model.gof import MoreWanted
from mdstream.options import Decoding
from mdstream.session.receiving import decode_job
from mdstream.session.receiving.deadlines import ArrivedGof
from mdstream.session.receiving.decode_job import DecodeJob, StreamDecoder
from mdstream.wire.packing.assembly import AssemblyReport, GofAssembly
from mdstream.wire.packing.frame_assembly import FrameAssembly
from tests.session.fakes import INFO, packet


class Echo:
    """A decoder that gives back what it was given, or asks for more if it may."""

    def __init__(self, info, decoding, threads):
        self.info, self.decoding, self.threads = info, decoding, threads

    def decode(self, received):
        if received.may_ask:
            raise MoreWanted(b"more")
        return received


@pytest.fixture(autouse=True)
def echo(monkeypatch):
    monkeypatch.setattr(decode_job, "GofDecoder", Echo)


def run(arrived=4, share=1.0, lose=(), **asking):
    assembly = GofAssembly(packet(0)) if arrived else None
    for index in range(1, arrived):
        assembly.add(packet(0, index))
    return DecodeJob(
        decoder=StreamDecoder(INFO, 1),
        gof=ArrivedGof(number=0, frame_count=3, packet_count=4, assembly=assembly),
        decoding=Decoding(),
        share=share,
        lose=frozenset(lose),
        **asking,
    ).run()


def test_a_stream_keeps_one_decoder_whose_options_may_change():
    stream, other = StreamDecoder(INFO, 3), Decoding(conceal="none")
    decoder = stream.with_options(Decoding())
    assert stream.with_options(other) is decoder
    assert (decoder.info, decoder.decoding, decoder.threads) == (INFO, other, 3)


@pytest.mark.parametrize(
    ("share", "lose", "sizes"), [(1.0, (), (200, 200)), (0.25, (), (50, 50)), (0.5, {0}, (0, 100))]
)
def test_the_decoder_gets_its_share_of_each_description_that_is_not_thrown_away(share, lose, sizes):
    result = run(share=share, lose=lose)
    assert tuple(map(len, result.decoded.descriptions)) == result.decoded_bytes == sizes
    assert (result.report.packet_states, result.report.usable_bytes) == ("aaaa", (200, 200))


def test_a_gof_of_which_nothing_came_is_decoded_from_nothing_with_every_packet_lost():
    result = run(arrived=0)
    received, report = result.decoded, result.report
    assert (received.frame_count, received.side, received.descriptions) == (3, b"", [b"", b""])
    assert (report.packet_states, report.sent_bytes, report.segments_failed) == ("llll", (), 0)
    assert result.decoded_bytes == (0, 0)


def test_a_request_for_more_is_the_jobs_result_and_answers_reach_the_decoder():
    assert run(may_ask=True).args == (b"more",)
    assert run(answers=(b"a",)).decoded.answers == (b"a",)


FRAME_REPORT = AssemblyReport("aal", (30, 40), (30, 20), 0)


def run_frame(has_come=True, is_checked=False, is_anchored=True, certain=True, share=1.0, lose=()):
    """The job's result, and the frame decoder that it was given."""
    stream, assembly = StreamDecoder(replace(INFO, is_predicted=True), 1), None
    stream.of_frames = decoder = Mock()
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
    assert result == decode_job.DecodeResult("shown", FRAME_REPORT, (30, 20), checksum)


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
    assert result == decode_job.DecodeResult(decoder.standing(), FRAME_REPORT, (0, 0))
