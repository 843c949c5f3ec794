"""One HTML page that holds the whole report, figures included, and loads nothing."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from nekboost.post.reports.rows import number, sections

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
       max-width: 56rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.5rem; overflow-wrap: anywhere; }
h2 { font-size: 1.1rem; margin: 1.8rem 0 .4rem; }
.table { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: .25rem .8rem .25rem 0;
         border-top: 1px solid #dde1e6; }
th { font-weight: 500; color: #57606a; }
.labelled th { width: 12rem; }
.labelled td, li { overflow-wrap: anywhere; }
.unconverged { background: #a40e26; color: #fff; padding: .7rem 1rem; font-weight: 600; }
.notes { background: #fff8e1; border-left: 4px solid #d4a72c; padding: .6rem 1rem .6rem 2rem; }
figure { margin: 2rem 0; break-inside: avoid; }
img { max-width: 100%; max-height: 28rem; display: block; margin: auto; }
figcaption, footer { color: #57606a; font-size: .9rem; }
footer { margin-top: 2rem; }
"""


def html_report(report: dict[str, Any], pictures: Iterable[tuple[Path, str]]) -> str:
    """`pictures` are PNG files with their captions."""
    name = escape(Path(report["field"]["path"] or "flow").name)
    notes = list(report["notes"])
    kind = "Periodic flow" if "orbit" in report else "Base flow" if report["converged"] else "Flow"
    parts = [f"<h1>{kind} report: {name}</h1>"]
    if report["converged"] is False:
        parts.append(f'<p class="unconverged" role="alert">{escape(notes.pop(0))}</p>')
    if notes:
        parts.append(f'<ul class="notes">{"".join(f"<li>{escape(n)}</li>" for n in notes)}</ul>')
    parts += [_table(title, rows) for title, rows in sections(report)]
    for count, (path, caption) in enumerate(pictures, start=1):
        data = b64encode(path.read_bytes()).decode()
        parts.append(
            f'<figure><img alt="{escape(caption)}" src="data:image/png;base64,{data}">'
            f"<figcaption><b>Figure {count}.</b> {escape(caption)} "
            f"({escape(path.stem)}.pdf)</figcaption></figure>"
        )
    extremes = [
        [variable, *(number(found[key], 4) for key in ("min", "min_at", "max", "max_at"))]
        for variable, found in report["extremes"].items()
    ]
    parts.append(_table("Extremes at the nodes", extremes, ["", "least", "at", "greatest", "at"]))
    files = escape(", ".join(["report.json", *report["files"]]))
    parts.append(f"<footer>nekboost {escape(report['nekboost'])} wrote {files}.</footer>")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{name}</title><style>{_STYLE}</style></head>\n'
        "<body>\n" + "\n".join(parts) + "\n</body></html>\n"
    )


def _table(title: str, rows: Iterable[Sequence[str]], columns: Sequence[str] = ()) -> str:
    lines = ["".join(f'<th scope="col">{escape(column)}</th>' for column in columns)] * bool(
        columns
    )
    for label, *cells in rows:
        values = "".join(f"<td>{escape(cell)}</td>" for cell in cells)
        lines.append(f'<th scope="row">{escape(label)}</th>{values}')
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    kind = "table" if columns else "table labelled"
    return f'<h2>{escape(title)}</h2><div class="{kind}"><table>{body}</table></div>'
