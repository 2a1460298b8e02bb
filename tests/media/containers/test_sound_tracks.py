"""Which of a source's sounds is heard, and how it is followed when it changes."""

import re
import socket
import threading
from pathlib import Path

import av
import numpy as np
import pytest
from av.stream import Disposition
from hypothesis import given
from hypothesis import strategies as st

from mdstream.media.containers import ts_packets
from mdstream.media.containers.flv_tracks import FlvTracks
from mdstream.media.containers.ps_tracks import PsTracks
from mdstream.media.containers.ts_tracks import TsTracks
from mdstream.media.sources.sound_input import choose_sound
from mdstream.media.sources.source import open_for_streaming, open_source, read_clip
from mdstream.options import SourceOptions
from tests.beeps import Sound, laid_out, onsets_s, own_beeps_s, piped, write_tracks

OTHER = Sound(late_s=0.3)
EVERY_SECOND = [0.4, 1.4, 2.4, 3.4]
NO_PROGRAMS = bytes.fromhex("00b0090001c10000") + bytes(4)
NEAR_S = 0.03
"""Raw MP3 and AC-3 do not say how long their encoders' delay is."""


@pytest.fixture(params=["file", "pipe"])
def served(request, tmp_path):
    """Gives a name at which some bytes can be read."""

    def serve(data):
        if request.param == "pipe":
            return piped(tmp_path, data)
        (tmp_path / "served").write_bytes(data)
        return str(tmp_path / "served")

    return serve


@pytest.fixture
def made(tmp_path):
    return lambda suffix, *given, **more: Path(
        write_tracks(tmp_path / f"made{suffix}", *given, **more)
    ).read_bytes()


def packets_of(data):
    return [data[at : at + 188] for at in range(0, len(data), 188)]


def multiplex(made, *programs):
    """Each program is its picture's width and its sounds."""
    streams, listed = [], b""
    for number, (width, sounds) in enumerate(programs, 1):
        muxing = {"service_id": number, "pmt_start_pid": 0x1000 + number, "start_pid": number << 8}
        muxing = {f"mpegts_{name}": str(value) for name, value in muxing.items()}
        streams.append(packets_of(made(".ts", 2, sounds, 1, width, muxing)))
        listed += number.to_bytes(2) + (0xF000 + number).to_bytes(2)
    placed = sorted(
        (place / len(stream), packet)
        for stream in streams
        for place, packet in enumerate(stream)
        if ts_packets.pid_at(packet, 1)
    )
    maps = [next(e for e in each if ts_packets.pid_at(e, 1) > 0x1000) for each in streams]
    table = ts_packets.Sections(0).packets(ts_packets.extended(NO_PROGRAMS, listed))
    return b"".join([*table, *maps, *(packet for _, packet in placed)])


@pytest.mark.parametrize("order", [1, -1])
def test_a_program_has_its_own_sound(made, served, order):
    data = multiplex(made, *[(32, [OTHER]), (64, [Sound()])][::order])
    with open_for_streaming(served(data), SourceOptions()) as source:
        list(source)
    late_s = {32: OTHER.late_s, 64: 0}[source.format.width]
    assert onsets_s(laid_out(source.sound)) == pytest.approx(
        [0.4 + late_s, 1.4 + late_s], abs=0.004
    )


def test_a_silent_program_borrows_no_sound(made, tmp_path):
    (name := tmp_path / "a.ts").write_bytes(multiplex(made, (32, [OTHER]), (64, [])))
    with open_source(name) as source:
        assert source.format.width == 64 and not source.sound.is_declared
    assert own_beeps_s(name) == []


@pytest.mark.parametrize(
    ("suffix", "first", "second"),
    [
        (".mkv", Disposition(0), Disposition.default),
        (".mkv", Disposition.default | Disposition.comment, Disposition.default),
        (".mkv", Disposition.hearing_impaired, Disposition(0)),
        (".ts", Disposition.visual_impaired, Disposition(0)),
    ],
)
def test_of_several_tracks_the_main_one_is_heard(made, served, suffix, first, second):
    data = made(suffix, 2, [OTHER._replace(disposition=first), Sound(disposition=second)], 1)
    assert own_beeps_s(served(data), NEAR_S) == [0.4, 1.4]


def test_a_description_is_heard_if_it_is_all_and_never_fills_a_pause(made, tmp_path):
    described = OTHER._replace(disposition=Disposition.visual_impaired)
    assert own_beeps_s(write_tracks(tmp_path / "a.ts", 2, [described], 1)) == [0.7, 1.7]
    assert own_beeps_s(write_tracks(tmp_path / "b.ts", 4, [described, Sound((3, 4))], 1)) == [3.4]


@pytest.mark.parametrize("suffix", [".ts", ".mkv"])
def test_a_track_that_stops_gives_way_to_one_that_goes_on(made, served, suffix):
    data = made(suffix, 4, [Sound((0, 1)), Sound((1, 4))], 1)
    assert own_beeps_s(served(data), NEAR_S) == EVERY_SECOND


@pytest.mark.parametrize(
    "later",
    [
        Sound(pid=0x140),
        Sound(codec="mp2"),
        Sound(codec="ac3", pid=0x140),
        Sound(codec="eac3"),
        Sound(codec="libopus", rate_hz=48_000),
    ],
    ids=lambda each: f"{each.codec}-{each.pid}",
)
@pytest.mark.parametrize("earlier", [[], [Sound()]], ids=["none", "aac"])
def test_sound_that_a_later_program_map_brings_is_heard(made, served, earlier, later):
    data = made(".ts", 9, earlier, 1) + made(".ts", 2, [later], 10, muxing={"tables_version": "1"})
    expected_s = [0.4 + second for second in range(0 if earlier else 9, 11)]
    assert own_beeps_s(served(data), NEAR_S) == expected_s


def test_late_sound_is_found_after_a_jump_and_in_blu_ray_packets(made, served):
    data = made(".ts", 9, [], 500) + made(".ts", 2, [Sound()], 1)
    stamped = b"".join(b"\x47" * 4 + each for each in packets_of(data))
    assert own_beeps_s(served(stamped), NEAR_S) == [9.4, 10.4]


def without_sound_until(data, start_ms):
    """FLV whose header and first tags say nothing of sound. AAC's configuration comes late too."""
    kept, held, at = [data[:4] + b"\1" + data[5:13]], [], 13
    while at < len(data):
        tag, at = data[at : (end := at + 15 + int.from_bytes(data[at + 1 : at + 4]))], end
        if int.from_bytes(tag[4:7]) >= start_ms:
            kept, held = [*kept, *held, tag], []
        elif tag[0] == 9:
            kept.append(tag)
        elif tag[0] == 8 and tag[11:13] == b"\xaf\0":
            held.append(tag[:4] + start_ms.to_bytes(3) + tag[7:])
    return b"".join(kept)


@pytest.mark.parametrize(
    "sound", [Sound(), Sound(codec="libmp3lame"), Sound(codec="pcm_alaw", rate_hz=8000)]
)
def test_sound_that_flv_did_not_declare_is_heard(made, served, sound):
    name = served(without_sound_until(made(".flv", 10, [sound], 1), 9000))
    with open_for_streaming(name, SourceOptions(start=225)) as source:
        assert len(list(source)) == 25 and not source.sound.is_declared
    chunks = list(source.sound)
    assert onsets_s(laid_out(chunks)) == pytest.approx([0.4], abs=NEAR_S)
    heard = np.hstack([each.samples[:, 0] for each in chunks])
    assert abs(np.fft.rfft(heard, 48_000)).argmax() == pytest.approx(880, abs=3)


def test_a_url_gets_spare_tracks_as_a_pipe_does(made):
    data = made(".ts", 2, [], 1) + made(".ts", 2, [Sound()], 3)
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            with server.accept()[0] as client:
                client.sendall(data)

        threading.Thread(target=serve, daemon=True).start()
        assert own_beeps_s(f"tcp://127.0.0.1:{server.getsockname()[1]}") == [2.4, 3.4]


@pytest.mark.parametrize("suffix", [".mpg", ".vob"])
@pytest.mark.parametrize("codec", ["mp2", "ac3"])
@pytest.mark.parametrize("is_listed", [True, False])
def test_sound_that_starts_late_in_a_program_stream_is_heard(
    made, served, suffix, codec, is_listed
):
    earlier = made(suffix, 9, [Sound((0, 0), codec)] * is_listed, 1)
    name = served(earlier + made(suffix, 1, [Sound(codec=codec)], 10))
    with open_for_streaming(name, SourceOptions()) as source:
        lit = [number for number, frame in enumerate(source) if frame[0].mean() > 128]
    assert source.sound.is_declared == is_listed and len(lit) >= 50
    assert onsets_s(laid_out(source.sound)) == pytest.approx([lit[-5] / 25], abs=NEAR_S)


def test_a_track_that_cannot_be_followed_does_not_end_the_picture(tmp_path, made):
    data = made(".ts", 9, [], 1) + made(".ts", 1, [Sound(), OTHER, OTHER], 10)
    (name := tmp_path / "a.ts").write_bytes(data)
    assert len(read_clip(name)[1]) == 250 and own_beeps_s(piped(tmp_path, data)) == [9.4]


def test_a_listed_track_with_no_packets_gives_way_even_in_a_short_clip(made, served):
    assert own_beeps_s(served(made(".ts", 1, [Sound((0, 0)), Sound()], 1))) == [0.4]


def test_sound_is_followed_when_its_program_gets_another_number(made, served):
    later = made(".ts", 1, [Sound(pid=0x140)], 3, muxing={"mpegts_service_id": "7"})
    assert own_beeps_s(served(made(".ts", 2, [Sound()], 1) + later)) == [0.4, 1.4, 2.4]


def test_two_programs_that_share_a_picture_do_not_mix_their_sounds(made, served):
    def program_map(number, sound_pid):
        empty = bytes.fromhex(f"02b00d{number:04x}c10000e100f000") + bytes(4)
        entries = bytes.fromhex(f"1be100f0000f{0xE000 | sound_pid:04x}f000")
        return maps[number - 1].packets(ts_packets.extended(empty, entries))

    maps, data = [ts_packets.Sections(0x1000 + number) for number in (1, 2)], []
    association = ts_packets.extended(NO_PROGRAMS, bytes.fromhex("0001f0010002f002"))
    for packet in packets_of(made(".ts", 2, [Sound(), OTHER], 1)):
        if (pid := ts_packets.pid_at(packet, 1)) == 0:
            data += ts_packets.Sections(0).packets(association)
            data += [*program_map(1, 0x101), *program_map(2, 0x102)]
        elif pid != 0x1000:
            data.append(packet)
    assert own_beeps_s(served(b"".join(data))) == [0.4, 1.4]


def with_wrong_stamp(data, which, error_s):
    """Changes the timestamp of one of a transport stream's packets of sound."""
    at = [each.start() + 9 for each in re.finditer(b"\0\0\1\xc0", data)][which]
    bits = int.from_bytes(data[at : at + 5])
    ticks = (bits >> 33 & 7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF
    ticks += round(error_s * 90_000)
    bits = 0x21_0001_0001 | ticks >> 30 << 33 | (ticks >> 15 & 0x7FFF) << 17 | (ticks & 0x7FFF) << 1
    return data[:at] + bits.to_bytes(5) + data[at + 5 :]


@pytest.mark.parametrize("error_s", [-47, 1.5, 6, 47, 3000])
@pytest.mark.parametrize("which", [0, 3])
def test_one_wrong_timestamp_moves_no_sound(made, served, which, error_s):
    data = with_wrong_stamp(made(".ts", 4, [Sound()], 100), which, error_s)
    with open_for_streaming(served(data), SourceOptions()) as source:
        list(source)
    assert onsets_s(laid_out(source.sound))[-3:] == pytest.approx(EVERY_SECOND[1:], abs=0.004)


@pytest.mark.parametrize("error_s", [-47, 47])
def test_one_wrong_timestamp_moves_no_sound_of_another_file(made, tmp_path, error_s):
    data = with_wrong_stamp(made(".ts", 0, [Sound((0, 4))], 100), 3, error_s)
    (name := tmp_path / "a.ts").write_bytes(data)
    heard_s = onsets_s(laid_out(choose_sound(str(name), None)))
    assert heard_s == pytest.approx(EVERY_SECOND, abs=NEAR_S)


@pytest.mark.parametrize("suffix", [".ts", ".mkv"])
def test_a_true_gap_stays_a_gap(made, served, tmp_path, suffix):
    made(suffix, 5, [Sound()], 1)
    with av.open(tmp_path / f"made{suffix}") as whole, av.open(tmp_path / f"a{suffix}", "w") as cut:
        tracks = [cut.add_stream_from_template(each) for each in whole.streams]
        for packet in filter(lambda each: each.size, whole.demux()):
            if packet.stream.type == "video" or not 2 < packet.pts * packet.time_base < 5:
                packet.stream = tracks[packet.stream.index]
                cut.mux(packet)
    assert own_beeps_s(served((tmp_path / f"a{suffix}").read_bytes()), NEAR_S) == [0.4, 4.4]


@pytest.mark.parametrize("suffix", [".ts", ".flv", ".mpg"])
@given(st.integers(0, 2**32), st.integers(1, 3000), st.integers(0, 60))
def test_a_rewritten_stream_is_the_same_in_any_chunks_even_if_damaged(
    made, suffix, seed, step, changes
):
    rng = np.random.default_rng(seed)
    data = np.frombuffer(made(suffix, 0.4, [Sound(codec="libmp3lame")], 1), np.uint8).copy()
    data[rng.integers(0, 900, changes)] = rng.choice([0, 0x47, 0xFF, 2], changes)
    data = data.tobytes()

    def rewritten(size):
        chunks = (data[at : at + size] for at in range(0, len(data), size))
        spares = {".ts": TsTracks(0, 188), ".flv": FlvTracks(), ".mpg": PsTracks()}[suffix]
        return b"".join(spares.rewrite(chunks))

    assert rewritten(step) == rewritten(len(data))
