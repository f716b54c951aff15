"""The one way in which tests compare numbers."""

from numpy.testing import assert_allclose  # noqa: TID251


def assert_close(found, expected, rtol=1e-7, atol=0, err_msg="", *, with_gaps=False):
    """Check that |found − expected| ≤ atol + rtol |expected| everywhere. NaN fails.

    With `with_gaps`, both may be NaN at the same places.
    """
    __tracebackhide__ = True
    assert_allclose(found, expected, rtol, atol, equal_nan=with_gaps, err_msg=err_msg)
