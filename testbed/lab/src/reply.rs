//! An answer or an error as one line of JSON, between two processes of this program.

use anyhow::{Result, anyhow};
use disco_console::{Failure, exit_status};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::json;

/// An exit status and a message.
type Refusal = (u8, String);

pub(crate) fn reply_line<T: Serialize>(answer: Result<T>) -> String {
    let reply: Result<T, Refusal> = answer.map_err(|error| (exit_status(&error), format!("{error:#}")));
    serde_json::to_string(&reply).unwrap_or_else(|error| json!({"Err": [1, error.to_string()]}).to_string()) + "\n"
}

pub(crate) fn read_reply<T: DeserializeOwned>(line: &str) -> Result<T> {
    let reply: Result<T, Refusal> = serde_json::from_str(line)
        .map_err(|error| anyhow!("cannot read the lab's answer ({error}); was it started by another version?"))?;
    reply.map_err(|(status, message)| match status {
        2 => Failure::Input(message).into(),
        3 => Failure::Host(message).into(),
        _ => anyhow!(message),
    })
}
