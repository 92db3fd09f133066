"""`make docs`: writes the command reference, and the true output under each command shown."""

import tempfile

from tests.docs.pages import DOCS, PAGES, ROOT, text_of
from tests.docs.reference import reference
from tests.docs.transcripts import refreshed


def main():
    for page in PAGES:
        old = text_of(page)
        with tempfile.TemporaryDirectory() as folder:
            new = reference() if page == DOCS / "commands.md" else refreshed(old, folder)
        if new != old:
            page.write_text(new, encoding="utf-8")
            print(f"Changed {page.relative_to(ROOT)}; check the figures that its prose quotes.")


if __name__ == "__main__":
    main()
