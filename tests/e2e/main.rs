//! The program, tested through its command line, its files and its sockets.

mod cases;
mod cigre;
mod energy_management;
mod fallbacks;
mod import;
mod input;
mod links;
mod plant;
mod random_commands;
mod runs;
mod support;
mod telemetry;
