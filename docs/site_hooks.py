"""MkDocs hooks: the README as the front page, the examples as downloads, and the commands' help."""

import argparse
import importlib
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

from hubgrid.cli.main import COMMANDS

ROOT = Path(__file__).parent.parent
LINK_OUT_OF_DOCS = re.compile(r"\]\(((?:\.\./)*?)\.\./((?:examples|deploy)/)")


def on_files(files, config):
    front = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=front))
    beside = [ROOT / "LICENSE", ROOT / "CITATION.cff", ROOT / "CONTRIBUTING.md"]
    for path in [*beside, *(ROOT / "examples").rglob("*.*"), *(ROOT / "deploy").rglob("*")]:
        name = path.relative_to(ROOT).as_posix()
        if path.is_file() and not re.search(r"/\.|__pycache__|secrets/|\.zarr/", name):
            source = {"abs_src_path": str(path), "inclusion": InclusionLevel.NOT_IN_NAV}
            files.append(File.generated(config, name, **source))
    return files


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "reference/commands.md":
        return "\n".join([markdown, *map(_help, COMMANDS)])
    if page.file.src_uri == "CONTRIBUTING.md":
        return markdown.replace("](docs/", "](")
    return LINK_OUT_OF_DOCS.sub(r"](\1\2", markdown)


def _help(command):
    parser = argparse.ArgumentParser(
        f"hubgrid {command}",
        description=COMMANDS[command],
        formatter_class=lambda prog: argparse.HelpFormatter(prog, width=88),
    )
    importlib.import_module(f"hubgrid.cli.{command}").configure(parser)
    return f"## {command}\n\n```text\n{parser.format_help()}```\n"
