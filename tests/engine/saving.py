from streamcov import Monitor
from tests.streams import batch, same


def assert_resumes_anywhere(X, Y, settings):
    unbroken, resumed, verdicts = Monitor(**settings), Monitor(**settings), []
    for x, y in zip(X, Y, strict=True):
        resumed = Monitor.from_bytes(resumed.to_bytes())
        verdicts.append(resumed.update(x, y))
    assert same(verdicts, unbroken.update_many(batch(X), Y))
    assert resumed.frequencies() == unbroken.frequencies()
    assert resumed.coef.tobytes() == unbroken.coef.tobytes()
