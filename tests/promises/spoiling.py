"""Journals that are broken off, and that a replay is sure to leave."""

import json
import math


def cut_off(path, evaluations):
    """Keep so many of a journal that has no lines of derivatives alone."""
    path.write_text("".join(path.read_text().splitlines(True)[: 1 + evaluations]))


def keep_and_spoil(path, evaluations):
    """Cut a journal off, and move one early point by a bit, as another CPU would."""
    header, *records = map(json.loads, path.read_text().splitlines())
    rows = [i for i, record in enumerate(records) if record.keys() != {"x", "jac"}]
    records = records[: rows[evaluations - 1] + 1]
    marks = [i for i, record in enumerate(records) if record.get("resumed")]
    x = records[marks[-1] if marks else rows[1]]["x"]
    x[0] = math.nextafter(
        x[0], header["x0"][0] if x[0] != header["x0"][0] else math.inf
    )
    path.write_text("".join(json.dumps(line) + "\n" for line in [header, *records]))


def make_foreign(path, evaluations):
    """Cut a journal off, less its second point, so that no search can retrace it."""
    header, *lines = path.read_text().splitlines(keepends=True)
    rows = [i for i, line in enumerate(lines) if set(json.loads(line)) != {"x", "jac"}]
    kept = lines[: rows[evaluations - 1] + 1]
    del kept[rows[1]]
    path.write_text("".join([header, *kept]))
