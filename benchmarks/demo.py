"""How soon `mdstream demo` sends a page its first picture, and whether it then keeps time.

python benchmarks/demo.py [RUNS]
"""

import asyncio
import re
import statistics
import sys
import time

import aiohttp

_COMMAND = (sys.executable, "-m", "mdstream", "demo", "--no-browser", "--duration", "8")


async def _run() -> float:
    started_s = time.monotonic()
    pipe = asyncio.subprocess.PIPE
    demo = await asyncio.create_subprocess_exec(*_COMMAND, stdout=pipe, stderr=pipe)
    assert demo.stderr
    line = (await demo.stderr.readline()).decode()
    if not (found := re.search(r"(http://\S+)/#(\S+)", line)):
        raise SystemExit(line)
    origin, token = found.groups()
    arrivals_s = []
    async with (
        aiohttp.ClientSession() as client,
        client.ws_connect(f"{origin}/socket?token={token}", origin=origin) as page,
    ):
        async for message in page:
            if message.type == aiohttp.WSMsgType.BINARY:
                arrivals_s.append(time.monotonic() - started_s)
                await page.send_str("seen")
    summary, _ = await demo.communicate()
    fps = (len(arrivals_s) - 1) / (arrivals_s[-1] - arrivals_s[0])
    print(f"first picture after {arrivals_s[0]:.2f} s, then {fps:.1f} frames/s")
    print(summary.decode())
    return arrivals_s[0]


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 5
    median_s = statistics.median(asyncio.run(_run()) for _ in range(runs))
    print(f"median time to the first picture: {median_s:.2f} s")
