"""Files as a new user writes them."""

import pytest

from streams.errors import UserError
from tests.support.collectors import read
from tests.support.sites import EPOCH, config_in

SITE = '[traffic.core]\nslot = "1m"\nlinks = "links.csv"\n'


def test_loads_may_name_their_links_by_the_ends_and_have_a_timestamp_and_units(tmp_path):
    config = config_in(tmp_path, SITE, links="from,to,name,capacity_bps\nA,B,east,10G\nB,A,west,10G\n")
    reading = read(config, "Timestamp,source,target,bps", f"{EPOCH},A,B,1.5 Gbit/s")
    assert [(one.link, one.bps) for one in reading.samples] == [("east", 1.5e9)]
    assert config.sites["core"].settings.capacity_bps.tolist() == [1e10, 1e10]


def test_a_status_may_be_a_word(tmp_path):
    config = config_in(tmp_path, SITE, links="source,target\nA,B\nB,A\n")
    reading = read(config, "time,link,up,admin_up", f"{EPOCH},A>B,down,", f"{EPOCH},B>A,,false")
    assert [(one.up, one.admin_up) for one in reading.samples] == [(False, None), (None, False)]


def test_a_blank_weight_among_given_ones_is_refused(tmp_path):
    with pytest.raises(UserError, match="links: B>A has no weight, but other links have"):
        config_in(tmp_path, SITE, links="source,target,weight\nA,B,10\nB,A,\n")


def test_a_setting_of_the_whole_file_below_a_section_is_told_where_to_go(tmp_path):
    with pytest.raises(UserError, match=r"traffic\.core: timezone is a setting of the whole file; move it to the top"):
        config_in(tmp_path, f'{SITE}timezone = "UTC"\n', links="source,target\nA,B\nB,A\n")
