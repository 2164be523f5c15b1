"""Both distributions build, by way of their source archives, and hold what an installation needs."""

import configparser
import email
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
CLIENT = ROOT / "clients/densecell_client"


def build(project, folder):
    subprocess.run([sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, project], check=True)
    (wheel,) = folder.glob("*.whl")
    return zipfile.ZipFile(wheel)


def source_files(*packages):
    files = ((package, file) for package in packages for file in package.rglob("*") if file.is_file())
    return {
        file.relative_to(package.parent).as_posix()
        for package, file in files
        if "__pycache__" not in file.parts and not file.name.startswith(".")
    }


def shipped_files(wheel):
    return {name for name in wheel.namelist() if ".dist-info/" not in name}


def about(wheel, file):
    (name,) = (name for name in wheel.namelist() if name.endswith(f".dist-info/{file}"))
    return wheel.read(name).decode()


def commands(wheel):
    entry_points = configparser.ConfigParser()
    entry_points.read_string(about(wheel, "entry_points.txt"))
    return set(entry_points["console_scripts"])


def project(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text())["project"]


def name_of(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower()


def test_the_wheel_holds_three_packages_with_their_data_files(tmp_path):
    with build(ROOT, tmp_path) as wheel:
        shipped = shipped_files(wheel)
        assert shipped == source_files(ROOT / "service/densecell", CLIENT, ROOT / "clients/densecell_emulator")
        assert {f"{name}/py.typed" for name in ("densecell", "densecell_client", "densecell_emulator")} <= shipped
        assert {".lua", ".html", ".js", ".css"} <= {Path(name).suffix for name in shipped}
        assert commands(wheel) == {"densecell", "densecell-agent"}


def test_the_client_builds_alone_with_three_dependencies(tmp_path):
    with build(CLIENT.parent, tmp_path) as wheel:
        assert shipped_files(wheel) == source_files(CLIENT)
        assert commands(wheel) == {"densecell-agent"}
        requirements = email.message_from_string(about(wheel, "METADATA")).get_all("Requires-Dist")
        assert set(map(name_of, requirements)) == {"httpx", "numpy", "pydantic"}


def test_the_distributions_agree_on_version_and_requirements():
    whole, client = project(ROOT), project(CLIENT.parent)
    assert (client["version"], client["requires-python"]) == (whole["version"], whole["requires-python"])
    assert set(client["dependencies"]) <= set(whole["dependencies"])


def test_everything_that_the_image_asks_for_is_pinned():
    pinned = {name_of(line) for line in (ROOT / "constraints.txt").read_text().splitlines() if "==" in line}
    assert {"hatchling", *map(name_of, project(ROOT)["dependencies"])} <= pinned
