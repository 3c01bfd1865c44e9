import hashlib

from replay.system.files import file_digest


def test_a_fingerprint_can_stop_where_the_file_ended_before_it_grew(save):
    content = bytes(range(256)) * 3_000
    path = save(content + b"written later")
    assert file_digest(path, len(content)) == hashlib.sha256(content).hexdigest()
    assert file_digest(path) == hashlib.sha256(path.read_bytes()).hexdigest()
