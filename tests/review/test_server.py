"""What the review's server answers, and what becomes of decisions in a batch."""

import json
import sys
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from samples import drawn_eye, read_csv, save, turned

import vision_gm as vg
from vision_gm.io.saved.runs import read_run

pytestmark = pytest.mark.filterwarnings("ignore::vision_gm.errors.Notice")


def ask(url, body=None, **headers):
    parts = urlsplit(url)
    connection = HTTPConnection(parts.netloc)
    headers = {"Content-Type": "application/json"} | headers
    connection.request("POST" if body else "GET", parts.path, body and json.dumps(body), headers)
    answer = connection.getresponse()
    return answer.status, answer.read()


def rows_of(output):
    return {row["id"]: row for row in read_run(output).rows}


def test_it_answers_only_its_own_page_and_serves_only_the_run_s_files(server, output):
    row, root = rows_of(output)["a"], f"http://{urlsplit(server.url).netloc}/"
    assert root.startswith("http://127.0.0.1:")
    picture = f"{row['folder']}/fixed.jpg"
    assert ask(server.url + picture) == (200, (output / picture).read_bytes())
    for url in (root, root + picture, f"{root}wrong/{picture}"):
        assert ask(url)[0] == 403
    assert ask(server.url, Host="example.org:80")[0] == 403
    decision = {"result": row["result"], "decision": "reject", "comment": ""}
    assert ask(server.url + "decision", decision, Origin="http://example.org")[0] == 403
    assert ask(server.url + "decision", decision, **{"Content-Type": "text/plain"})[0] == 415
    assert not (output / "review.csv").exists()
    (output / "notes.txt").write_text("private")
    for name in ("notes.txt", ".vision-gm-run", "../in/a_1.png", "%2e%2e/in/a_1.png", "items"):
        assert ask(server.url + name)[0] == 404
    if sys.platform != "win32":  # There a link takes privileges.
        (output / picture).unlink()
        (output / picture).symlink_to(output.parent / "in/a_1.png")
        assert ask(server.url + picture)[0] == 404
    assert [ask(server.launch_url)[0] for _ in range(2)] == [302, 403]


def test_a_changed_image_is_neither_shown_nor_registered(server, output):
    result = rows_of(output)["a"]["result"]
    assert ask(f"{server.url}full/{result}/warped.jpg")[0] == 200
    save(output.parent / "in/a_2.png", drawn_eye(1)[0])
    points = {"result": result, "points": [[0, 0, 0, 0], [99, 99, 99, 99]]}
    for answer in (
        ask(f"{server.url}full/{result}/moving.jpg"),
        ask(server.url + "points", points),
    ):
        assert answer[0] == 409 and b"has changed since the run" in answer[1]


def test_a_rejection_outlasts_its_result_and_an_acceptance_lapses(server, output, run):
    def decide(name, decision, comment=""):
        body = {"result": first[name]["result"], "decision": decision, "comment": comment}
        return ask(server.url + "decision", body)

    first = rows_of(output)
    assert b"no registration to accept" in decide("b", "accept")[1]
    assert decide("a", "reject", '=1+1, "torn"; #2')[0] == 200
    [saved] = read_csv(output / "review.csv")
    assert (saved["id"], saved["decision"], saved["comment"][:2]) == ("a", "reject", "'=")
    tabled = {row["id"]: row for row in read_csv(output / "results.csv")}["a"]
    assert (tabled["status"], tabled["transform"]) == ("rejected", "")

    def rerun():
        rows = vg.register_batch(output.parent / "in", output, warp=False, n_jobs=1)
        return {row["id"]: row for row in rows}["a"]

    assert rerun()["comment"] == '=1+1, "torn"; #2'
    save(output.parent / "in/a_2.png", turned(drawn_eye(0)[0], 5)[0])
    with pytest.warns(UserWarning, match="stay rejected"):
        row = rerun()
    assert (row["status"], row["transform"]) == ("rejected", None)
    assert b"reload the page" in decide("a", "accept")[1]
    first = rows_of(output)
    assert decide("a", "accept")[0] == 200
    save(output.parent / "in/a_2.png", turned(drawn_eye(0)[0], 10)[0])
    with pytest.warns(UserWarning, match="lapsed"):
        row = rerun()
    assert (row["status"], row["decision"]) == ("ok", "")
    assert not (output / "vision-gm-earlier").exists()


def test_the_preview_of_a_deleted_image_is_removed(output):
    preview = output / rows_of(output)["c_1.png"]["preview"]
    assert preview.is_file()
    (output.parent / "in/c_1.png").unlink()
    vg.register_batch(output.parent / "in", output, warp=False, n_jobs=1)
    assert not preview.exists()


def test_a_folder_without_results_and_a_port_in_use_are_refused(server, output, run):
    status, _, message = run("review", output.parent / "in")
    assert status == 2 and "output folder of a batch or a study" in message
    status, _, message = run("review", output, "--port", urlsplit(server.url).port)
    assert status == 2 and "cannot be used" in message
