//! What is generated from the definition of the command line.

use std::io;

use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;

pub(super) fn completions(mut command: Command, shell: Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "disco", &mut script);
    String::from_utf8_lossy(&script).into_owned()
}

/// One page, with a section for each subcommand.
pub(super) fn page(command: Command) -> io::Result<String> {
    let (mut command, mut roff) = (command.disable_help_subcommand(true), Vec::new());
    command.build();
    let man = Man::new(command.clone());
    for section in [
        Man::render_title,
        Man::render_name_section,
        Man::render_synopsis_section,
        Man::render_description_section,
        Man::render_extra_section,
    ] {
        section(&man, &mut roff)?;
    }
    let mut page = String::from_utf8_lossy(&roff).replace(".SH EXTRA\n", ".SH EXAMPLES\n.nf\n") + ".fi\n";
    describe_subcommands(&command, &mut page)?;
    Ok(page)
}

fn describe_subcommands(command: &Command, page: &mut String) -> io::Result<()> {
    for subcommand in command.get_subcommands().filter(|subcommand| !subcommand.is_hide_set()) {
        let (man, mut roff) = (Man::new(subcommand.clone()), Vec::new());
        for section in [Man::render_description_section, Man::render_synopsis_section, Man::render_options_section] {
            section(&man, &mut roff)?;
        }
        *page += &format!(".SH \"{}\"\n", subcommand.get_bin_name().unwrap_or_default());
        String::from_utf8_lossy(&roff)
            .lines()
            .for_each(|line| *page += &format!("{}\n", if line.starts_with(".SH") { ".PP" } else { line }));
        describe_subcommands(subcommand, page)?;
    }
    Ok(())
}
