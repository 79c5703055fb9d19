//! `status`: prints diagnostics about the deployment, with a fix beside each.

use std::fmt;

use anstyle::AnsiColor;

use super::{Exit, Global};
use crate::{
    admin::{
        status,
        status::{Code, Diagnostic, Severity},
    },
    domain::text::Printable,
};

pub async fn run(global: &Global) -> anyhow::Result<Exit> {
    let diagnostics = status::examine(&global.config()?).await?;
    let count = |severity| {
        diagnostics
            .iter()
            .filter(|diagnostic| diagnostic.severity == severity)
            .count()
    };
    let errors = count(Severity::Error);
    let warnings = count(Severity::Warning);

    let mut output = global.output();
    diagnostics
        .iter()
        .try_for_each(|diagnostic| output.row(diagnostic))?;
    output.line(format_args!("\nErrors: {errors}. Warnings: {warnings}."))?;
    output.flush()?;
    let is_unreadable = diagnostics
        .iter()
        .any(|diagnostic| diagnostic.code == Code::Unreadable);
    Ok(if is_unreadable {
        Exit::Undetermined
    } else if errors > 0 {
        Exit::Blocked
    } else {
        Exit::Done
    })
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            code,
            severity,
            chain,
            pathway,
            problem,
            fix,
        } = self;
        let colour = match severity {
            Severity::Error => AnsiColor::Red,
            Severity::Warning => AnsiColor::Yellow,
            Severity::Info => AnsiColor::Green,
        };
        let style = colour.on_default().bold();
        write!(f, "{style}{severity}{style:#} {code}")?;
        chain
            .iter()
            .try_for_each(|chain| write!(f, " on {}", Printable(chain)))?;
        pathway
            .iter()
            .try_for_each(|pathway| write!(f, " ({})", Printable(pathway)))?;
        write!(f, "\n  {}", Printable(problem))?;
        if fix.is_empty() {
            Ok(())
        } else {
            write!(f, "\n  fix: {}", Printable(fix))
        }
    }
}
