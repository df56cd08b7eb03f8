//! Reading users' files: one tree of keys for TOML, CSV tables and `--set`, and one way to
//! check its values, so that every problem is reported at once with its file and line.

mod address;
mod decimals;
mod field;
mod fields;
mod folder;
mod overrides;
mod problems;
mod quantity;
mod sheet;
mod stamp;
mod survey;
mod tree;

pub(crate) use address::parse_address;
pub(crate) use field::Field;
pub(crate) use fields::Fields;
pub(crate) use folder::{File, Folder};
pub(crate) use overrides::{Override, matches_name, matches_pattern};
pub use problems::Problems;
pub(crate) use problems::{Origin, did_you_mean, excerpt};
pub(crate) use quantity::{Range, parse_duration, show_clock, show_duration, show_number};
pub(crate) use sheet::Sheet;
pub(crate) use stamp::{
    DateOrder, Stamp, parse_stamp, parse_time_of_day, parse_zone, spell_serial_date, spell_unix_time,
};
pub(crate) use survey::{Absence, Asked, Kind};
pub(crate) use tree::{Node, Table, Value};
