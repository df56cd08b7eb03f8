//! The program, tested through its command line, its files and its sockets.

mod cases;
mod cigre;
mod dynamics;
mod energy_management;
mod fallbacks;
mod import;
mod input;
mod interface;
mod islands;
mod links;
mod misbehaviour;
mod plant;
mod protection;
mod random_commands;
mod runs;
mod support;
mod telemetry;
