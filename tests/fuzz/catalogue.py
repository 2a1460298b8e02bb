"""Every fuzz target, and the code that it is there to reach.

A Python target is a function that takes any bytes and may raise only an `MdstreamError`, with a
function of the same name in seeds.py. A C target is a file in decoders/. Each has a line here. An
input that once failed is kept in findings/NAME/, and the tests run it again.
"""

import importlib
import re
from pathlib import Path
from typing import NamedTuple

from mdstream.errors import MdstreamError

PACKAGE = Path(__file__).parents[2] / "mdstream"


class Target(NamedTuple):
    home: str
    """The module that has its function, or "decoders" for C."""
    files: str
    """Patterns within the package. Their coverage is reported, and guides a Python target."""
    writers: str = ""
    """Patterns for the functions in those files that only write, or that no input can call."""
    most_bytes: int = 1000
    has_codec: bool = True
    """Without one, a session is fuzzed as a parser is: unsanitized, which is much quicker."""

    @property
    def paths(self):
        root = PACKAGE / "_kernels" if self.home == "decoders" else PACKAGE
        found = [sorted(root.glob(pattern)) for pattern in self.files.split()]
        assert all(found), f"one of {self.files} names no file"
        return [path for each in found for path in each]

    def counts(self, function):
        return not any(re.fullmatch(each, function) for each in self.writers.split())


_SEALERS = r"\w*Sealer\..* "
_CODEC = "codec/decoder.py codec/pipeline.py codec/resilience/*.py "
_CODEC_WRITERS = r".*\b_?(encode|analyse|survey|search|train)\w*.*"
_TRANSPORT = "session/paths/*.py session/sending/scheduler.py session/sending/pacer.py "
_PREDICTING = _TRANSPORT + (
    "session/sending/retransmission.py session/frames/sending.py session/frames/planning.py"
    " session/frames/transmission.py session/frames/delivery.py codec/predictive/mirror.py"
)
_RECEIVING = "session/receiving/*.py session/[fg]*/receiving.py session/[fg]*/feedback.py"

TARGETS = {
    "c_spiht": Target(
        "decoders",
        "spiht/spiht.c spiht/passes.h spiht/tree.h spiht/model.h common/range_coder.h"
        " spiht/quad*.c spiht/quad_loops.h spiht/wide_coder.h",
        r"encode \w+_(encoding|ENCODING|TRAINING) collect record_point improvement unpack_trees?"
        r" four_at or_of tally\w* reaching wide_(raise|narrow|finish) write_big_endian"
        r" range_(write_byte|finish|adapt|code_adaptive)",
        200,
    ),
    "c_block_spiht": Target("decoders", "block_spiht/*.c", "find_peaks block_walk_bits", 200),
    "c_motion": Target(
        "decoders",
        "motion/code.c motion/field.h motion/compensate.c motion/blend.h",
        "motion_encode relight same_vector",
        100,
    ),
    "c_escot": Target(
        "decoders",
        "escot/decode.h escot/list.h escot/passes.h escot/records.h",
        "end_segment squared_error",
        150,
    ),
    "c_viterbi": Target("decoders", "viterbi/viterbi.c viterbi/forward.h", most_bytes=150),
    "c_ldpca": Target("decoders", "ldpca/*.c", most_bytes=200),
    "c_reconstruction": Target(
        "decoders", "wavelet/reconstruction.h wavelet/deringing.h", most_bytes=200
    ),
    "gof_packets": Target(
        "parsers",
        "wire/packets/header.py wire/packets/layout.py wire/packets/reader.py"
        " wire/packets/sealing.py wire/packing/assembly.py wire/stream_fields.py",
        _SEALERS + r"Feedback.* _feedback_header .*\.(pack|write)",
    ),
    "frame_packets": Target(
        "parsers",
        "wire/packets/frame_packet.py wire/packing/frame_assembly.py protection/sliding_parity.py"
        " wire/stream_fields.py",
        r".*\.(packer|write) _GofField.* pack_piece _start \w+_message parity_of",
    ),
    "segments": Target(
        "parsers",
        "wire/packets/segment*.py wire/packets/decoding_budget.py wire/packets/framing.py",
        r"Framer\..* SegmentPlan\..* plan_\w+ \w+_runs _?encode_\w+ _stronger",
        400,
    ),
    "rtcp": Target(
        "parsers",
        "wire/rtcp/*.py wire/packets/sealing.py",
        _SEALERS + r"Packet.* _packet_context Rtcp\._?(pack_\w+|seal) _\w+_part _microseconds"
        " interval_s",
    ),
    "sound": Target(
        "parsers",
        "wire/packets/sound_packet.py session/sound/receiving.py",
        r"SoundPacketizer\..* .*\.(pack|__str__) piece_of _smallest_envelope datagram_bytes",
    ),
    "calls": Target(
        "parsers",
        "wire/rtcp/calls.py session/sending/callers.py session/receiving/calling.py",
        r"Call\.(hang_up|is_accepted) Callers\.serves",
        600,
    ),
    "mds_records": Target(
        "parsers",
        "storage/mds/reader.py storage/mds/record.py",
        r"RecordHeader\.pack _Lengths\.write",
    ),
    "profiles": Target(
        "parsers",
        "link/profile*.py link/netem.py link/qdiscs.py link/traffic.py link/words.py",
        r"load_link built_in_profiles find_profile \w*warn\w+ Profile\.(changed|with_loss)",
    ),
    "logs": Target(
        "parsers",
        "storage/logs/lines.py storage/logs/totals.py",
        r"\w*_line",
        3000,
    ),
    "captures": Target("parsers", "link/capture.py", r"CaptureWriter\..* _ip_packet _is_plain"),
    "keys": Target("parsers", "storage/keys.py", "write_new_key", 200),
    "receiver": Target("targets", _RECEIVING, r"DecodeJob\..*", 4000, False),
    "packets": Target(
        "targets",
        f"{_RECEIVING} wire/packets/*.py wire/packing/*assembly.py wire/*_fields.py " + _CODEC,
        _SEALERS + r"\w*(Framer|Packetizer|Call)\..* .*\.(pack|packer|write) \w+_message",
        8000,
    ),
    "feedback": Target(
        "targets",
        "session/gofs/sending.py session/gofs/answers.py session/paths/receiver*.py"
        " session/paths/loss.py",
    ),
    "acknowledgements": Target("targets", _PREDICTING, most_bytes=2000),
    "sender": Target("targets", _PREDICTING, most_bytes=2000, has_codec=False),
    "frames": Target(
        "targets",
        "codec/predictive/decoder.py codec/predictive/reconstruction.py"
        " codec/resilience/root_recovery.py",
    ),
    "mds": Target("targets", "storage/mds/reader.py " + _CODEC, _CODEC_WRITERS, 8000),
    "spiht": Target("targets", _CODEC + "codec/spiht/*.py", _CODEC_WRITERS, 8000),
    "escot": Target("targets", _CODEC + "codec/escot/*.py", _CODEC_WRITERS, 8000),
    "sw_spiht": Target("targets", _CODEC + "codec/wyner_ziv/*.py", _CODEC_WRITERS, 8000),
    "motion": Target("targets", "codec/motion/*.py", _CODEC_WRITERS, 8000),
}
IN_PYTHON = [name for name, target in TARGETS.items() if target.home != "decoders"]


def findings(name):
    return sorted(Path(__file__).with_name("findings").glob(f"{name}/*"))


def runner(name):
    """Gives whether a Python target took an input. False is a refusal with a proper error."""
    function = getattr(importlib.import_module(f"tests.fuzz.{TARGETS[name].home}"), name)

    def run(data):
        try:
            function(data)
        except MdstreamError:
            return False
        return True

    return run
