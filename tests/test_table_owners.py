"""Only the package that declares a table writes it.

This reads the source, so it sees SQL and ORM statements but not a change to a loaded row's field.
"""

import re
from pathlib import Path

from app.runtime import database

ROOT = Path(__file__).parents[1]


def owners():
    """Each model's package, by the class's name and by its table's."""
    database.all_tables()
    models = [mapper.class_ for mapper in database.Base.registry.mappers]
    return {
        name: model.__module__.split(".")[1]
        for model in models
        for name in (model.__name__, model.__tablename__)
    }


def written(source):
    """The names of the tables and models that this source may write."""
    imported = " ".join(re.findall(r"from app\.\w+\.models import (\([^)]*\)|.*)", source))
    built = set(re.findall(r"\b(\w+)\(", source)) & set(re.findall(r"\w+", imported))
    in_sql = re.findall(r"\b(?:INSERT INTO|UPDATE|DELETE FROM)\s+(\w+)", source)
    return built | {*in_sql, *re.findall(r"\b(?:insert|update|delete)\(\s*([A-Z]\w+)", source)}


def test_only_its_owner_writes_a_table():
    owner, writers = owners(), set()
    for folder in ("app", "workers", "frontend"):
        for path in (ROOT / folder).rglob("*.py"):
            package = path.relative_to(ROOT).parts[1]
            writers |= {(name, package) for name in written(path.read_text()) if name in owner}
    assert {("traffic", "devices"), ("Upload", "uploads"), ("Note", "patients")} <= writers
    assert {(name, package) for name, package in writers if package != owner[name]} == set()


def test_the_manual_names_every_tables_owner():
    manual = (ROOT / "docs" / "architecture.md").read_text()
    section = manual.partition("## Who writes each table")[2].partition("\n## ")[0]
    listed = {
        table: package
        for package, tables in re.findall(r"^\| `(\w+)` \| (.*) \|$", section, re.MULTILINE)
        for table in re.findall(r"`(\w+)`", tables)
    }
    assert listed == {name: package for name, package in owners().items() if name.islower()}
