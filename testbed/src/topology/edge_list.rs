//! Edge lists: `A B`, or `A B MS`, one link a line.

use super::{Builder, DEFAULT_LATENCY, Topology, latency_from_ms};

/// An error starts with its line number.
pub(super) fn parse(text: &str) -> Result<Topology, String> {
    let mut builder = Builder::default();
    for (number, line) in (1..).zip(text.lines()) {
        parse_line(line, &mut builder).map_err(|error| format!("{number}: {error}"))?;
    }
    if builder.topology.links.is_empty() {
        return Err("1: there is no link in this file; write one a line, as `A B` or `A B MS`".into());
    }
    Ok(builder.topology)
}

fn parse_line(line: &str, builder: &mut Builder) -> Result<(), String> {
    let fields: Vec<&str> = line.split_whitespace().take_while(|field| !field.starts_with('#')).collect();
    let (a, b, latency) = match fields[..] {
        [] => return Ok(()),
        [a, b] => (a, b, DEFAULT_LATENCY),
        [a, b, ms] => (
            a,
            b,
            latency_from_ms(ms.parse().map_err(|_| format!("the latency {ms:?} is not a number of milliseconds"))?)?,
        ),
        _ => return Err(format!("expected `A B` or `A B MS`, and found {} fields", fields.len())),
    };
    let (a, b) = (builder.node(a)?, builder.node(b)?);
    builder.link(a, b, latency);
    Ok(())
}

#[cfg(test)]
mod tests {
    use disco_router::Cost;

    use super::*;

    #[test]
    fn links_are_merged_and_loops_dropped() {
        let topology = parse("# map\nSan+Jose,+CA b 4\n\nb\tSan+Jose,+CA 2.5 # back\nb c\nd d 1\n").unwrap();
        assert_eq!(topology.names, ["San+Jose,+CA", "b", "c", "d"]);
        assert_eq!(topology.links.iter().map(|link| link.latency).collect::<Vec<_>>(), [Cost(2500), Cost(10_000)]);
    }

    #[test]
    fn errors_name_the_line_and_the_cause() {
        for (text, expected) in [
            ("a b 1\na c -1", "2: a latency must be between"),
            ("a b NaN", "1: a latency must be between"),
            ("a b 1\nb c fast", "2: the latency \"fast\" is not a number"),
            ("a b\nc", "2: expected"),
            ("# nothing", "1: there is no link"),
            (&format!("a {}", "x".repeat(256)), "1: a name must be 1 to 255 bytes"),
        ] {
            let error = parse(text).unwrap_err();
            assert!(error.starts_with(expected), "{error}");
        }
    }
}
