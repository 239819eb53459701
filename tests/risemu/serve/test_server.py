"""Every route of a served run, and what the server refuses."""

import shutil
import socket
import stat
import subprocess

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from harness import risemu_here, rows_of, wait_until
from risemu.serve.server import MAX_BODY_BYTES

pytestmark = pytest.mark.slow
ROUTES = {"/": None, "/api/state": None, "/metrics": None, "/api/stop": {}, "/unknown": None}
ROUTES |= {"/api/set": {"bs.power_dbm": 1}, "/api/feedback": {"sinr_db": [1, 2]}}


def assert_untouched(served):
    state = served.state()
    assert (state["status"], state["settings"]["bs.power_dbm"]) == ("running", 30)


def test_all_is_on_loopback_and_only_the_owner_can_read_the_tokens(served):
    launcher = psutil.Process(served.launcher.process.pid)
    sockets = [s for p in (launcher, *launcher.children()) for s in p.net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    for name in "control.json", ".control-port":
        assert stat.S_IMODE((served.folder / name).stat().st_mode) == 0o600
    assert served.address == f"{served.url.geturl()}/?token={served.token}"


@pytest.mark.parametrize("route", ROUTES)
def test_every_route_needs_the_token_and_our_host_and_origin(served, route):
    body = ROUTES[route]
    assert served.request(route, body, Authorization=None)[0] == 401
    assert served.request(route, body, Authorization=f"Bearer {served.token[:-1]}é")[0] == 401
    assert served.request(f"{route}?token=", body, Authorization=None)[0] == 401
    for host in "elsewhere.invalid", f"127.0.0.1.invalid:{served.url.port}":
        assert served.request(route, body, Host=host)[0] == 403
    for origin in "http://elsewhere.invalid", "http://127.0.0.1:1", "null":
        assert served.request(route, body, Origin=origin)[0] == 403
    assert_untouched(served)


def test_a_tunnel_may_have_another_port_and_the_address_opens_the_page(served):
    tunnel = {"Host": "localhost:9000", "Origin": "http://localhost:9000", "Authorization": None}
    status, page = served.request(f"/?token={served.token}", **tunnel)
    assert status == 200
    assert "://" not in page  # it names nothing to load
    assert "onerror" not in page


@pytest.mark.parametrize("chunked", [False, True])
def test_a_large_body_is_refused(served, chunked):
    body = b'{"bs.power_dbm": 1}' + b" " * MAX_BODY_BYTES
    assert served.request("/api/set", iter([body]) if chunked else body)[0] == 413
    assert_untouched(served)


@pytest.mark.parametrize(
    ("route", "body", "named"),
    [
        ("set", {"bs.antennas": 8}, "bs.antennas"),
        ("set", {"bs.power_dbm": 1, "ris_link.los": 0.1}, "ris_link.los"),
        ("set", {"ris_link.loss": 2}, "ris_link.loss"),
        ("set", '{"bs.power_dbm": NaN}', "bs.power_dbm"),
        ("set", {"panels.north.ris_link.loss": 0.5}, "panels.north"),
        ("set", {"optimizer.scheme": "examples/mine.py:design"}, "optimizer.scheme"),
        ("set", {"optimizer.scheme": "os:getcwd"}, "optimizer.scheme"),
        ("set", {"channel.file": "channels.npz"}, "channel.file"),
        ("set", {"user.mode": "../notes.txt"}, "user.mode"),
        ("set", {"user.mode": [{"a": "../notes.txt"}]}, "user.mode"),
        ("set", '{"\\ud800": 1}', "unknown key"),
        ("set", "[1]", "JSON"),
        ("set", b"\xff", "JSON"),
        ("set", "[" * 100_000, "nested"),
        ("feedback", {"sinr_db": [1]}, "sinr_db"),
        ("feedback", {"sinr_db": [1, "x"]}, "sinr_db"),
        ("feedback", {"snr": [1, 2]}, "sinr_db"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_refusal_names_its_cause_and_the_run_goes_on(served, route, body, named):
    status, answer = served.request(f"/api/{route}", body)
    assert status == 400
    assert named in answer["error"]
    assert_untouched(served)


def test_a_change_holds_from_its_frame_on_its_own_link(served):
    status, answer = served.request("/api/set", {"panels.east.ris_link.loss": 1})
    assert status == 200
    frame = answer["frame"]
    wait_until(lambda: served.state()["summary"]["links"]["ris_link.east"]["dropped_by"]["lost"])
    lost = [row for row in rows_of(served.folder, "links.csv") if int(row["lost"])]
    assert {row["link"] for row in lost} == {"ris_link.east"}
    assert int(lost[0]["frame"]) >= frame
    frames = served.request(f"/api/state?after={frame - 1}")[1]["frames"]
    assert frames[0]["changed"] == ["panels.east.ris_link.loss"]
    row = [row for row in rows_of(served.folder) if int(row["frame"]) == frames[0]["frame"]][1]
    assert frames[0]["sinr_db"][1] == float(row["sinr_db"])


def test_clients_that_are_stuck_hold_up_no_one(served):
    head = f"Host: {served.url.netloc}\r\nAuthorization: Bearer {served.token}\r\n"
    unread = f"GET /api/state?page HTTP/1.1\r\n{head}\r\n" * 20
    unfinished = f"POST /api/set HTTP/1.1\r\n{head}Content-Length: 99\r\n\r\n{{"
    stuck = [socket.create_connection(("127.0.0.1", served.url.port)) for _ in range(30)]
    for client, text in zip(stuck, [unread, unfinished, "GET / HT"] * 10, strict=True):
        client.sendall(text.encode())
    before = served.state()["summary"]["frames"]
    wait_until(lambda: served.state()["summary"]["frames"] > before + 2)
    assert served.request("/api/feedback", {"sinr_db": [3, 4]})[0] == 200
    for client in stuck:
        client.close()


def test_the_metrics_agree_with_the_tables(served):
    before = len(rows_of(served.folder)) // 2
    wait_until(lambda: served.state()["summary"]["frames"] >= before)
    families = text_string_to_metric_families(served.request("/metrics")[1])
    samples = [sample for family in families for sample in family.samples]
    assert all(sample.name.startswith("risemu_") for sample in samples)
    found = {(s.name, *s.labels.values()): s.value for s in samples}
    frames = int(found["risemu_frames_total",])
    assert frames >= before
    rows = [r for r in rows_of(served.folder, "links.csv") if r["link"] == "ris_link.west"]
    sent = sum(int(row["sent"]) for row in rows[:frames])
    assert found["risemu_link_messages_sent_total", "ris_link.west"] == sent > 0


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs Prometheus's promtool")
def test_promtool_accepts_the_metrics(served):
    text = served.request("/metrics")[1]
    done = subprocess.run(
        ["promtool", "check", "metrics"], input=text.encode(), capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_port_that_is_taken_is_refused_before_the_folder_is_made(served, tmp_path):
    done = risemu_here("run", "--serve", served.url.port, "--out", tmp_path / "run")
    assert done.returncode == 2
    assert str(served.url.port) in done.stderr
    assert not (tmp_path / "run").exists()


def test_a_file_of_the_users_is_not_replaced_by_the_token(tmp_path):
    (file := tmp_path / "control.json").write_text('{"gain": 3}')
    done = risemu_here("run", "--serve", 0, "--out", tmp_path)
    assert (done.returncode, file.read_text()) == (2, '{"gain": 3}')


def test_a_killed_controller_returns_while_the_other_nodes_go_on(served):
    before = served.state()["summary"]["pids"]
    psutil.Process(before["ris_controller.west"]).kill()

    def is_back():
        summary = served.state()["summary"]
        return summary["events"].get("ris_controller.west", {}).get("rejoined") and summary

    summary = wait_until(is_back)
    assert summary["pids"].items() - before.items() == {
        ("ris_controller.west", summary["pids"]["ris_controller.west"])
    }
