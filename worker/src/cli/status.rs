//! `status`: what is wrong with the deployment, with a fix beside each finding.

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
    let findings = status::examine(&global.config()?).await?;
    let count = |severity| {
        findings
            .iter()
            .filter(|finding| finding.severity == severity)
            .count()
    };
    let errors = count(Severity::Error);
    let warnings = count(Severity::Warning);

    let mut output = global.output();
    findings
        .iter()
        .try_for_each(|finding| output.row(finding))?;
    output.line(format_args!("\nErrors: {errors}. Warnings: {warnings}."))?;
    output.flush()?;
    Ok(
        if findings
            .iter()
            .any(|finding| finding.code == Code::Unreadable)
        {
            Exit::Undetermined
        } else if errors > 0 {
            Exit::Blocked
        } else {
            Exit::Done
        },
    )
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
