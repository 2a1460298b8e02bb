"""A GOF's row, as one line for the terminal."""

from mdstream.storage.logs.rows import ReceiverRow
from mdstream.units import format_bitrate


def status_line(row: ReceiverRow) -> str:
    delay = "" if row.delay_s is None else f"  delay {1000 * row.delay_s:.0f} ms"
    if row.round_trip_s is not None:
        delay += f"  round trip {1000 * row.round_trip_s:.0f} ms  resent {row.packets_resent}"
    return (
        f"frame {row.first_frame}  {format_bitrate(row.rate_bps)}"
        f"  loss {row.packets_lost / max(row.packets, 1):.0%}"
        f"  descriptions {row.descriptions_received}/{len(row.decoded_bytes)}{delay}"
    )
