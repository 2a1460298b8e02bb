import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mdstream.errors import UsageError
from mdstream.link.netem import parse_netem
from mdstream.link.profile import built_in_profiles, load_link

CLEAN = (
    'version = 1\ndescription = "café"\nloop = true\n'
    '[[phase]]\nduration = "2s"\nnetem = "loss 5% delay 40ms"\n'
)


def loaded(tmp_path, data):
    (path := tmp_path / "mine.toml").write_bytes(data)
    return load_link(path)


@pytest.mark.parametrize("name", built_in_profiles())
def test_each_built_in_profile_says_what_it_is_and_its_tc_command_means_the_same(name):
    profile = load_link(name)
    assert profile.description
    if command := profile.tc_command("eth0"):
        assert parse_netem(command.partition("netem")[2]) == profile.phases[0].forward


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.upper().replace("CAFÉ", "café").encode(),
    ],
)
def test_a_profile_from_windows_or_in_capitals_reads_the_same(tmp_path, data):
    assert loaded(tmp_path, data) == loaded(tmp_path, CLEAN.encode())


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (CLEAN.replace("netem", "netm"), "'netm'"),
        (CLEAN.replace("5%", "105%"), "105%"),
        (CLEAN.replace("40ms", "40"), "40"),
        (CLEAN.replace("version = 1", "version = 2"), "version 2"),
        ("version = 1\nber = 2", "ber"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, named):
    with pytest.raises(UsageError, match=r"mine\.toml") as caught:
        loaded(tmp_path, text.encode())
    assert named in str(caught.value)


@pytest.mark.parametrize(
    "netem", ["loss", "reorder 5%", "rate fast", "delay 5ms distribution odd", "lose 5%"]
)
def test_bad_netem_is_refused(netem):
    with pytest.raises(UsageError):
        load_link(netem=netem)


def test_correlated_loss_gets_a_warning(caplog):
    load_link(netem="loss 10% 25%")
    assert "about 1.8% of packets" in caplog.text


@given(
    st.lists(
        st.sampled_from(
            [
                "loss",
                "delay",
                "rate",
                "state",
                "gemodel",
                "5%",
                "3ms",
                "1e999",
                "nan",
                "-1",
                "gap",
                "reorder",
                "seed",
                "7",
                *("tbf", "police", "codel", "bfifo", "burst", "limit", "drop", "tc", ";", "0"),
            ]
        ),
        max_size=6,
    )
)
def test_any_netem_is_read_or_refused(words):
    with contextlib.suppress(UsageError):
        assert parse_netem(" ".join(words)).limit_packets > 0


@pytest.mark.parametrize(
    "netem",
    ["slot 1ms 10ms packets 32 bytes 65536", "loss 1% slot distribution normal 8ms 2ms ecn"],
)
def test_the_tc_line_has_slots_and_ecn_but_no_seed(netem):
    line = load_link(netem=f"{netem} seed 7".replace("65536", "64k")).tc_command("eth0")
    assert line == f"tc qdisc replace dev eth0 root netem {netem}"
