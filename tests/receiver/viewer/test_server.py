import aiohttp
import pytest

from mdstream.errors import UsageError
from mdstream.receiver.viewer.outbox import MAX_REPORTS, MAX_UNSEEN_PICTURES, Outbox
from mdstream.receiver.viewer.server import Viewer
from mdstream.transport.address import parse_address
from mdstream.video import VideoFormat
from tests.receiver.pages import connect, next_of, receive, row, split

VIDEO = VideoFormat(5, 3)


@pytest.fixture
async def viewer():
    async with Viewer() as viewer:
        yield viewer


async def get(viewer, path, **request):
    async with aiohttp.ClientSession() as client:
        return await client.get(split(viewer.url)[0] + path, **request)


async def test_the_page_is_on_loopback_and_may_load_only_its_own_files(viewer):
    assert viewer.url.startswith("http://127.0.0.1:")
    answer = await get(viewer, "/")
    assert (answer.status, answer.content_type) == (200, "text/html")
    policy = answer.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy


@pytest.mark.parametrize("path", ["/server.py", "/..%2fserver.py", "/static/main.js"])
async def test_no_other_file_is_served(viewer, path):
    assert (await get(viewer, path)).status == 404


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:1", 200), ("[::1]:1", 200), ("other.test", 403), ("localhost.other.test", 403)],
)
async def test_only_this_hosts_names_are_answered(viewer, host, status):
    assert (await get(viewer, "/", headers={"Host": host})).status == status


@pytest.mark.parametrize(
    "changes",
    [
        {"origin": "http://other.test"},
        {"origin": "http://127.0.0.1:1"},
        {"origin": "null"},
        {"origin": None},
        {"origin": "http://other.test", "headers": {"Host": "other.test"}},
        {"params": {}},
        {"params": {"token": "wrong"}},
        {"params": {"token": "é"}},
    ],
)
async def test_another_page_cannot_connect(viewer, changes):
    with pytest.raises(aiohttp.WSServerHandshakeError) as refusal:
        async with connect(viewer.url, **changes):
            pass
    assert refusal.value.status == 403


async def test_a_port_in_use_is_named(viewer):
    taken = parse_address(split(viewer.url)[0].removeprefix("http://"))
    with pytest.raises(UsageError, match=f"port {taken.port} is already in use"):
        async with Viewer(taken):
            pass


async def test_a_late_page_gets_the_gofs_so_far(viewer):
    viewer.report(row(gof=1))
    viewer.report(row(gof=2))
    async with connect(viewer.url) as page:
        assert [(await receive(page)).get("gof") for _ in range(3)] == [None, 1, 2]


async def test_a_slow_page_loses_its_own_pictures_and_no_one_elses(viewer):
    async with connect(viewer.url) as slow, connect(viewer.url) as quick:
        await receive(slow), await receive(quick)
        for number in range(20):
            frame = VIDEO.gray_frame()
            frame[0][0, 0] = number
            viewer.show(VIDEO, [frame])
            assert (await receive(quick))["planes"] == b"".join(map(bytes, frame))
            await quick.send_str("seen")
            await quick.send_str("{}")  # Its refusal shows that the server has read both.
            await next_of(quick, "refusal")
        await slow.send_str("{}")
        kinds = [(await receive(slow))["kind"] for _ in range(MAX_UNSEEN_PICTURES + 1)]
        assert kinds == ["picture"] * MAX_UNSEEN_PICTURES + ["refusal"]


async def test_a_page_that_never_reads_holds_only_the_latest_messages():
    outbox = Outbox("old state", [])
    for number in range(2 * MAX_REPORTS):
        outbox.put_report(str(number))
    outbox.put_state("new state")
    assert [await outbox.take(), await outbox.take()] == ["new state", str(MAX_REPORTS)]


@pytest.mark.parametrize("text", ["", "[1]", "{", "[" * 4000])
async def test_nonsense_is_refused_and_the_controls_still_work(text):
    heard = []
    async with Viewer(on_control=heard.append) as viewer, connect(viewer.url) as page:
        await page.send_str('{"loss": 0.5}')
        await page.send_str(text)
        await next_of(page, "refusal")
        assert heard == [{"loss": 0.5}]
