//! The top-level `--help`, which lists the commands by who uses them.

use clap::Command;

/// Each heading, with its commands in the order in which they are first needed.
const GROUPS: [(&str, &[&str]); 5] = [
    ("Commands for trying it out", &["demo", "devnet", "send"]),
    (
        "Commands for a token's owner",
        &[
            "init",
            "scan",
            "deploy",
            "wire",
            "layerzero-config",
            "policy",
            "fees",
            "resume",
        ],
    ),
    (
        "Commands for an operator",
        &["run", "serve", "status", "lists", "backup", "revoke"],
    ),
    (
        "Commands for a compliance officer",
        &[
            "cases",
            "packets",
            "release",
            "reject",
            "exemptions",
            "exposure",
            "report",
            "audit",
        ],
    ),
    ("Commands for anyone", &["assess", "trace", "completions"]),
];

/// Replaces the one list of commands in the program's help with a list for each group. No command
/// is hidden, so completions and suggestions still know them all.
pub(super) fn grouped(program: Command) -> Command {
    let heading = *program.get_styles().get_header();
    let mut template = "{about-with-newline}\n{usage-heading} {usage}\n\n".to_owned();
    for (title, names) in GROUPS {
        let commands = names.iter().filter_map(|name| {
            let about = program.find_subcommand(name)?.get_about()?;
            Some(Command::new(*name).about(about.clone()))
        });
        let list = Command::new("group")
            .subcommands(commands)
            .disable_help_subcommand(true)
            .help_template("{subcommands}")
            .render_help();
        template += &format!("{heading}{title}:{heading:#}\n{}\n", list.ansi());
    }
    template += &format!("{heading}Options:{heading:#}\n{{options}}{{after-help}}");
    program.help_template(template)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_is_in_exactly_one_group() {
        let program = crate::cli::commands::program();
        let mut commands: Vec<_> = program.get_subcommands().map(Command::get_name).collect();
        let mut listed = GROUPS.map(|(_, names)| names).concat();
        commands.sort_unstable();
        listed.sort_unstable();
        assert_eq!(listed, commands);
    }
}
