//! A hardware-in-the-loop co-simulation server for microgrids.
//!
//! Its public interface is the command line, its file formats and its wire protocols. This library
//! exists for the program and its benchmarks, and may change in any release.

mod access;
mod commands;
mod error;
mod graph;
mod import;
mod input;
mod recording;
mod report;
mod run;
mod scenario;
mod server;

#[doc(hidden)]
pub use {commands::main, input::Problems, run::Watch, scenario::Scenario};
