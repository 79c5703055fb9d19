//! Questions on the terminal.

use std::io;

use super::BadInput;

/// Asks a question on standard error, and returns the line that is typed.
pub(super) fn line(question: &str) -> io::Result<String> {
    eprint!("{question} ");
    Ok(io::stdin().lines().next().transpose()?.unwrap_or_default())
}

/// Asks whether to send something, and fails unless the answer is yes.
pub(super) fn confirm(question: &str) -> anyhow::Result<()> {
    let answer = line(&format!("{question} [y/N]"))?;
    if ["y", "yes"].contains(&answer.trim().to_lowercase().as_str()) {
        Ok(())
    } else {
        Err(BadInput("nothing was sent; answer y, or pass --yes".to_owned()).into())
    }
}
