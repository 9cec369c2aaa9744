"""Runs the benchmarks, and writes what they print into docs/benchmarks.md. All of them take some hours.

python benchmarks/rebuild.py [NAME ...]

The page marks where each goes with a comment that names its script. Give names to run only those.
"""

import re
import subprocess
import sys
import textwrap

from common import HERE, machine

PAGE = HERE.parent / "docs/benchmarks.md"
BLOCK = re.compile(r"(<!-- (\w+) -->\n).*?(<!-- end -->)", re.S)


def replace(name: str, text: str) -> None:
    text = re.sub(r"\n{3,}", "\n\n", text.strip())
    page = PAGE.read_text(encoding="utf-8")
    PAGE.write_text(
        BLOCK.sub(lambda block: f"{block[1]}{text}\n{block[3]}" if block[2] == name else block[0], page),
        encoding="utf-8",
    )


def main() -> None:
    scripts = [
        block[2] for block in BLOCK.finditer(PAGE.read_text(encoding="utf-8")) if (HERE / f"{block[2]}.py").exists()
    ]
    if unknown := set(sys.argv[1:]) - set(scripts):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. They are {', '.join(scripts)}.")
    for name in sys.argv[1:] or scripts:
        print(f"Running {name}", file=sys.stderr, flush=True)
        replace(
            name,
            subprocess.run([sys.executable, HERE / f"{name}.py"], check=True, stdout=subprocess.PIPE, text=True).stdout,
        )
        rows = re.findall(r"<!-- headline (.*?) -->", PAGE.read_text(encoding="utf-8"))
        replace("headlines", "\n".join(["| Paper | Figure | Theirs | Ours |", "| --- | --- | --- | --- |", *rows]))
        replace("machine", textwrap.fill(f"The machine: {machine()}.", 120))


if __name__ == "__main__":
    main()
