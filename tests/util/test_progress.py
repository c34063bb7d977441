from neuralbp._util import progress


def test_a_log_gets_no_bar_but_whole_lines_now_and_then(capsys, monkeypatch):
    assert list(progress.progress_bar(range(1000), desc="Work")) == list(range(1000))
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "SECONDS_PER_LINE", 0)
    with progress.progress_bar(desc="Work", total=2) as bar:
        bar.update()
    assert capsys.readouterr().err == "Work: 0% after 00:00\nWork: 50% after 00:00\n"
