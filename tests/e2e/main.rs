//! The program, tested through its command line, its files and its sockets.

mod cases;
mod cigre;
mod controller_tests;
mod dc_plans;
mod dc_plant;
mod demands;
mod dynamics;
mod energy_management;
mod expectations;
mod fallbacks;
mod formulations;
mod import;
mod input;
mod interface;
mod islands;
mod links;
mod misbehaviour;
mod plant;
mod protection;
mod random_commands;
mod replay;
mod runs;
mod support;
mod telemetry;
mod timing;
