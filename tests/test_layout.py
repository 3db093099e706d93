"""Folders stay small enough to read as a table of contents, and imports go one way."""

from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

ROOT = Path(__file__).parents[1]
PACKAGES = ("neurotide", "processors", "sim", "sinks", "streamer")


def test_no_folder_has_over_20_modules_and_most_have_12_or_fewer():
    tops = (*PACKAGES, "benchmarks", "examples", "training")
    files = [path for top in tops for path in (ROOT / top).rglob("*.py")]
    sizes = Counter(path.parent.relative_to(ROOT).as_posix() for path in files)
    assert {folder: size for folder, size in sizes.items() if size > 20} == {}, "regroup these"
    large = [folder for folder, size in sizes.items() if size > 12]
    assert len(large) < len(sizes) / 4, f"regroup some of {large}"


def test_the_folders_of_the_tests_mirror_the_source():
    tests = ROOT / "tests"
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert [folder for folder in folders if not (ROOT / folder).is_dir()] == []


def test_no_cycle_passes_through_a_package_itself():
    """import-linter compares siblings, and so misses a cycle through an `__init__.py`."""
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert imports["neurotide.cli"]
    TopologicalSorter(imports).prepare()  # raises, and names the cycle


def test_benchmarks_in_different_folders_have_different_names():
    names = Counter(path.stem for path in (ROOT / "benchmarks").rglob("[!_]*.py"))
    assert [name for name, count in names.items() if count > 1] == []
