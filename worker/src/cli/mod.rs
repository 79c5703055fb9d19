//! The command line. Each command has a file of its own name, which parses the arguments, calls the
//! layers below and prints the result. A large subcommand has its own file too, such as
//! `lists_publish`, and `review` holds both `release` and `reject`.
//!
//! The other files serve all commands:
//!
//! | File | Holds |
//! |---|---|
//! | `commands` | The table of commands, and the entry point |
//! | `help` | The commands in `--help`, grouped by who uses them |
//! | `options` | `--config`, `--json`, `--observed` and the parser of EVM addresses |
//! | `output` | Standard output, as text or as JSON Lines |
//! | `exit` | Exit codes, error reports and Ctrl-C |
//! | `advice` | What to do about an error whose message gives only the cause |
//! | `packet_ref` | Finding packets by a guid, a transaction hash, or the start of either |
//! | `prompt` | Questions on the terminal |
//! | `remote` | `--api`, for the commands that can ask a worker |
//! | `engine` | The set-up of the screening engine |

mod advice;
mod assess;
mod audit;
mod backup;
mod cases;
mod commands;
mod completions;
mod demo;
mod demo_desk;
mod deploy;
mod devnet;
mod engine;
mod exemptions;
mod exit;
mod exposure;
mod fees;
mod help;
mod init;
mod layerzero_config;
mod lists;
mod lists_check;
mod lists_hash;
mod lists_publish;
mod options;
mod output;
mod packet_ref;
mod packets;
mod policy;
mod policy_publish;
mod prompt;
mod remote;
mod report;
mod resume;
mod review;
mod review_packets;
mod revoke;
mod run;
mod scan;
mod send;
mod serve;
mod status;
mod status_text;
mod trace;
mod wire;

pub use self::commands::main;
use self::{
    exit::{BadInput, Exit, interrupted},
    options::{Database, Global, evm_address},
    output::Output,
};
