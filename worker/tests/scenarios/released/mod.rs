//! What the first release promised: programs written against it keep working, and what it stored
//! still opens.
//!
//! The expectations come from `tests/fixtures/ea36e5f`, which the released binary wrote. When one
//! of these tests fails, change the code and leave the fixture as it is.

mod comparison;
pub mod contracts;
mod database;
mod files;
mod fixtures;
mod interface;
mod usage;
mod waivers;
