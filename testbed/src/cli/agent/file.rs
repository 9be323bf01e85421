//! The configuration file. Each of its keys stands for an option, so the two cannot drift apart.

use std::{ffi::OsString, fs::File, io::Read, path::Path};

use anyhow::Result;
use clap::{Arg, CommandFactory, Parser, ValueHint};
use disco_console::bad_input;
use toml::{Table, Value};

use super::Args;
use crate::cli::{Cli, Command};

const FORMAT: i64 = 1;
const MAX_BYTES: u64 = 1 << 20;

/// The options of this process's command line, after those of its `--config`. A later one wins, and lists add up.
pub(super) fn complete(args: &Args) -> Result<Args> {
    let Some(path) = &args.config else { return Ok(args.clone()) };
    let given = std::env::args_os().skip(1).skip_while(|word| word != "agent").skip(1);
    let folder = path.parent().unwrap_or(Path::new(""));
    read(path).and_then(|text| parse(&text, folder, given)).map_err(|cause| bad_input!("{}: {cause}", path.display()))
}

fn read(path: &Path) -> Result<String, String> {
    let mut text = String::new();
    match File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_string(&mut text)) {
        Ok(length) if length as u64 <= MAX_BYTES => Ok(text),
        Ok(_) => Err("it is larger than 1 MiB, so it is no configuration".into()),
        Err(error) => Err(format!("cannot read it: {error}")),
    }
}

fn parse(text: &str, folder: &Path, given: impl Iterator<Item = OsString>) -> Result<Args, String> {
    let mut table: Table = text.parse().map_err(|error: toml::de::Error| error.to_string().trim_end().to_owned())?;
    match table.remove("format") {
        Some(Value::Integer(FORMAT)) => {}
        Some(other) => return Err(format!("it has format {other}, and this release reads format {FORMAT}")),
        None => return Err(format!("it must begin with format = {FORMAT}")),
    }
    let mut words = vec![OsString::from("disco"), "agent".into()];
    for (key, value) in &table {
        words.extend(to_words(&option(key)?, key, value, folder)?);
    }
    match Cli::try_parse_from(words.into_iter().chain(given)).map_err(without_usage)?.command {
        Command::Agent(args) => Ok(args),
        _ => Err("these are not an agent's options".into()),
    }
}

/// A key is an option's name, with dashes or underscores. One that takes a list may be in the plural.
fn option(key: &str) -> Result<Arg, String> {
    let cli = Cli::command();
    let options = cli.find_subcommand("agent").into_iter().flat_map(clap::Command::get_arguments);
    let options: Vec<&Arg> = options.filter(|option| option.get_id() != "config").collect();
    let is_meant = |option: &&&Arg| option.get_id() == key || option.get_long() == Some(&key.replace('_', "-"));
    options.iter().find(is_meant).map(|option| (*option).clone()).ok_or_else(|| {
        let keys: Vec<&str> = options.iter().map(|option| option.get_id().as_str()).collect();
        format!("there is no key {key:?}; the keys are {}", keys.join(", "))
    })
}

fn to_words(option: &Arg, key: &str, value: &Value, folder: &Path) -> Result<Vec<OsString>, String> {
    let flag = format!("--{}", option.get_long().unwrap_or_default());
    let word = |value: OsString| OsString::from_iter([format!("{flag}=").into(), value]);
    let is_list = matches!(option.get_action(), clap::ArgAction::Append);
    let is_switch = !option.get_action().takes_values();
    match value {
        Value::Boolean(is_on) if is_switch => Ok(is_on.then(|| flag.as_str().into()).into_iter().collect()),
        _ if is_switch => Err(format!("{key} must be true or false")),
        Value::String(path) if option.get_value_hint() == ValueHint::AnyPath => {
            Ok(vec![word(folder.join(path).into())])
        }
        Value::String(text) => Ok(vec![word(text.into())]),
        Value::Integer(number) if !is_list => Ok(vec![word(number.to_string().into())]),
        Value::Array(items) if is_list && items.iter().all(Value::is_str) => {
            Ok(items.iter().filter_map(Value::as_str).map(|text| word(text.into())).collect())
        }
        _ if is_list => Err(format!("{key} must be a list of texts in quotes, as in [\"a\", \"b\"]")),
        _ => Err(format!("{key} must be one text in quotes, or a whole number")),
    }
}

fn without_usage(error: clap::Error) -> String {
    let text = error.to_string();
    text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(text: &str, given: &str) -> Result<Args, String> {
        let given = format!("--config=agent.toml {given}");
        parse(text, Path::new("/etc/disco"), given.split_whitespace().map(OsString::from))
    }

    #[test]
    fn a_file_says_what_the_flags_say_and_flags_come_after_it() {
        let file = r#"format = 1
            name = "--alice"
            peers = ["hub.example=5"]
            interface = "eth1"
            listen = true
            key_file = "key"
            port = 7
            max_nodes = 500
            protocol = "s4""#;
        let flags =
            "--name=--alice --peer hub.example=5 --peer ::1 --interface eth1 --listen --key-file /etc/disco/key";
        let from_file = parsed(file, "--port 8 --peer ::1").unwrap();
        let from_flags = parsed("format = 1", &format!("{flags} --port 8 --protocol s4 --max-nodes 500")).unwrap();
        assert_eq!(from_file.to_config(None).unwrap(), from_flags.to_config(None).unwrap());
        assert_eq!(from_file.to_config(None).unwrap().options.max_nodes, 500);
        assert_eq!(from_file.key_file, from_flags.key_file);
    }

    #[test]
    fn a_wrong_file_is_told_what_to_change() {
        for (text, advice) in [
            ("name = 'a'", "must begin with format = 1"),
            ("format = 2", "this release reads format 1"),
            ("format = 1\nnmae = 'a'", "the keys are name, interfaces, peers"),
            ("format = 1\nconfig = 'other'", "there is no key"),
            ("format = 1\nlisten = 'yes'", "true or false"),
            ("format = 1\npeers = [1]", "a list of texts"),
            ("format = 1\nname = ['a', 'b']", "one text"),
            ("format = 1\nport = 70000", "70000 is not in"),
            ("format = 1\nname = alice", "line 2"),
        ] {
            let said = parsed(text, "").unwrap_err();
            assert!(said.contains(advice), "{said}");
        }
    }
}
