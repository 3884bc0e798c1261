import re
import runpy
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_table_of_scores_is_current():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert "<!-- scores -->\n| Task |" in readme
    updated = runpy.run_path(str(ROOT / "scripts/update_readme.py"))["updated"]
    assert updated(readme) == readme, "run python scripts/update_readme.py"


def test_every_link_between_pages_leads_somewhere():
    broken = []
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("tasks/*.md")]:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
