import sojourn as sj


def test_markup_stays_text_and_the_page_fits_a_phone(visit, marked_up, markup, tmp_path):
    sj.run(marked_up, out=tmp_path)
    page = visit((tmp_path / "report.html").as_uri(), width=360)
    assert page.title() == page.inner_text("h1") == markup
    assert markup in page.locator(".legend li").all_inner_texts()
    assert page.locator("#planted, script").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    with page.expect_download() as download:
        page.click("a[download]")
    assert sj.load(download.value.path()) == marked_up
    assert page.pdf().startswith(b"%PDF")
