import pytest

from mdstream.errors import UsageError
from mdstream.storage.keys import read_key, write_new_key

KEY = bytes(range(160, 192))


def test_new_keys_differ_and_only_their_owner_can_read_them(tmp_path):
    for name in "ab":
        write_new_key(tmp_path / name)
    assert read_key(tmp_path / "a") != read_key(tmp_path / "b")
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o600


def test_an_existing_file_is_never_replaced(tmp_path):
    (tmp_path / "key").write_text("precious")
    with pytest.raises(UsageError, match="already exists"):
        write_new_key(tmp_path / "key")
    assert (tmp_path / "key").read_text() == "precious"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(
    "text", [KEY.hex(), f" {KEY.hex(' ', 8).upper()}\r\n\r\n", f"# café drone\r\n{KEY.hex()}\r\n"]
)
def test_a_key_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "key").write_bytes(text.encode(encoding))
    assert read_key(tmp_path / "key") == KEY


@pytest.mark.parametrize("text", ["", "my password", KEY.hex()[1:], KEY.hex() * 2, "#" * 5000])
def test_anything_else_is_refused_by_the_files_name(tmp_path, text):
    (tmp_path / "odd").write_text(text)
    with pytest.raises(UsageError, match="odd is not a key file"):
        read_key(tmp_path / "odd")


def test_a_missing_file_or_folder_is_named(tmp_path):
    with pytest.raises(UsageError, match="No such file"):
        read_key(tmp_path / "absent")
    with pytest.raises(UsageError, match="No such file"):
        write_new_key(tmp_path / "absent" / "key")
