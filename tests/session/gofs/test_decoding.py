import pytest

from mdstream.codec.model.gof import MoreWanted
from mdstream.options import Decoding
from mdstream.session.gofs import decoding
from mdstream.session.receiving.decode_job import DecodeJob
from mdstream.session.receiving.incoming import ArrivedGof
from mdstream.wire.packing.assembly import GofAssembly
from tests.session.fakes import INFO, packet


class Echo:
    """A decoder that gives back what it was given, or asks for more if it may."""

    def __init__(self, info, options, threads):
        self.info, self.decoding, self.threads = info, options, threads
        Echo.made.append(self)

    def decode(self, received):
        if received.may_ask:
            raise MoreWanted(b"more")
        return received


@pytest.fixture(autouse=True)
def echo(monkeypatch):
    Echo.made = []
    monkeypatch.setattr(decoding, "GofDecoder", Echo)


def run(arrived=4, share=1.0, lose=(), **asking):
    assembly = GofAssembly(packet(0)) if arrived else None
    for index in range(1, arrived):
        assembly.add(packet(0, index))
    return DecodeJob(
        decoder=decoding.GofJobDecoder(INFO, 1),
        gof=ArrivedGof(number=0, frame_count=3, packet_count=4, assembly=assembly),
        decoding=Decoding(),
        share=share,
        lose=frozenset(lose),
        **asking,
    ).run()


def test_a_stream_keeps_one_decoder_whose_options_may_change():
    stream, other = decoding.GofJobDecoder(INFO, 3), Decoding(conceal="none")
    for options in (Decoding(), other):
        DecodeJob(stream, ArrivedGof(0, 3, 4), options, 1.0, frozenset()).run()
    (decoder,) = Echo.made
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
