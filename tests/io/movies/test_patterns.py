import pytest
import vendor_files

from tetrascope.errors import InputError, TetrascopeWarning
from tetrascope.io.movies.patterns import expand_patterns

pytestmark = pytest.mark.filterwarnings("error::tetrascope.errors.TetrascopeWarning")


@pytest.fixture
def paths(tmp_path, images, write_mm):
    (folder := tmp_path / "day [2]").mkdir()
    return [write_mm(folder / f"m{number}.tif", images[:2]) for number in (1, 2, 10)]


def test_pattern_expands_in_natural_order(paths):
    assert expand_patterns([paths[0].with_name("m*.tif")]) == paths
    assert expand_patterns([str(paths[0].with_name("m?.tif")), paths[2]]) == paths
    with pytest.raises(InputError, match="No file matches"):
        expand_patterns([paths[0].with_name("x*.tif")])


def test_only_a_shells_order_is_doubted(paths):
    with pytest.warns(TetrascopeWarning, match="m10.tif comes before m2.tif"):
        assert expand_patterns(sorted(paths)) == sorted(paths)
    assert expand_patterns(paths[::-1]) == paths[::-1]


def test_parts_are_read_once(tmp_path, images, write_mm):
    first, _ = (write_mm(tmp_path / f"a_MMStack{part}.ome.tif", images[:2]) for part in ("", "_1"))
    assert expand_patterns([tmp_path / "*.tif"]) == [first]


def test_files_of_one_spool_are_one_movie(tmp_path, images):
    vendor_files.spool(tmp_path, images, per_file=5)
    assert len(expand_patterns([tmp_path / "*"])) == 1
