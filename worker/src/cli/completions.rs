//! `completions`: prints a shell completion script for the commands and flags.

use std::io::{self, Write};

use clap_complete::Shell;

use super::{Exit, commands, output};

pub fn run(shell: Shell) -> anyhow::Result<Exit> {
    // The generator panics if it cannot write, so it writes to memory first.
    let mut script = Vec::new();
    clap_complete::generate(
        shell,
        &mut commands::program(),
        env!("CARGO_PKG_NAME"),
        &mut script,
    );
    output::unless_closed(io::stdout().write_all(&script))?;
    Ok(Exit::Done)
}
