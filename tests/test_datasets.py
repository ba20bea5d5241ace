import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from mrf_sktime import datasets

CONTENT = b"time,value\n2006-01-01,1.0\n2006-01-02,2.0\n2006-01-03,4.0\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        self.send_response(self.server.status)
        self.end_headers()
        self.wfile.write(self.server.content)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.status, server.content = 0, 200, CONTENT
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(datasets, "_ENTSOE_URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setattr(datasets, "_ENTSOE_SHA256", hashlib.sha256(CONTENT).hexdigest())
        monkeypatch.setenv("MRF_SKTIME_DATA", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield server
        server.shutdown()


def test_it_downloads_once_into_the_chosen_folder(server, tmp_path):
    for _ in range(2):
        y = datasets.fetch_entsoe()
        assert y.tolist() == [1, 2, 4] and y.index.freqstr == "D"
    assert server.requests == 1
    assert [path.name for path in (tmp_path / "cache").iterdir()] == ["entsoe.csv"]


def test_a_corrupt_copy_is_replaced(server, tmp_path):
    (tmp_path / "entsoe.csv").write_text("half a fi")
    assert len(datasets.fetch_entsoe(tmp_path)) == 3
    assert (tmp_path / "entsoe.csv").read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("status", "content", "cause"), [(503, b"", "failed"), (200, b"x", "checksum")]
)
def test_a_bad_download_caches_nothing_and_says_where_to_put_the_file(
    server, tmp_path, status, content, cause
):
    server.status, server.content = status, content
    with pytest.raises(OSError, match=cause) as caught:
        datasets.fetch_entsoe()
    assert f"put it at {tmp_path / 'cache' / 'entsoe.csv'}" in str(caught.value)
    assert not (tmp_path / "cache").exists()
