//! containerlab's topology files, with links in the brief or the extended form.

use super::{
    attribute::Attribute,
    draft::Draft,
    flaw::{Flaw, Read, quoted},
    yaml::{self, Value},
};

/// These stand for the world outside the lab, unless a node has the name.
const OUTSIDE: [&str; 3] = ["host", "mgmt-net", "macvlan"];

pub(super) fn read(text: &str, draft: &mut Draft) -> Read {
    let root = yaml::parse(text)?;
    let section = |name| root.get("topology").and_then(|topology| topology.get(name));
    for (name, node) in section("nodes").map(Value::entries).unwrap_or_default() {
        // Links and commands use the key, so no label replaces it.
        let mut attributes = annotations(node);
        attributes.push(Attribute::new("label", &*name.text, name.at));
        draft.node(&name.text, name.at, &attributes)?;
    }
    let mut outward = Vec::new();
    for link in section("links").map_or(&[][..], Value::items) {
        match ends(link, draft)? {
            Some(ends) => draft.link(ends, link.at, &annotations(link))?,
            None => outward.push(link.at),
        }
    }
    if let Some(&at) = outward.first() {
        draft.warn(at, format!("links that lead out of the lab were left out: {} from here on", outward.len()));
    }
    if let Some((at, settings)) = root.get("topology").and_then(netem) {
        let way_on = "give each link its delay, as in `vars: {latency: 35ms}`";
        draft
            .warn(at, format!("commands are not run, so {} and any like it were left out; {way_on}", quoted(settings)));
    }
    Ok(())
}

/// The first command that sets a delay with netem, from that word on. It may be under a node, a kind or the defaults.
fn netem(value: &Value) -> Option<(usize, &str)> {
    if let Some(start) = value.text.find("netem ") {
        return Some((value.at, &value.text[start..]));
    }
    let items = value.items().iter().map(|item| &**item);
    let members = value.entries().into_iter().map(|(_, member)| member);
    items.chain(members).find_map(netem)
}

/// `None` for a link that does not join two nodes.
fn ends<'a>(link: &'a Value, draft: &Draft) -> Read<Option<[&'a str; 2]>> {
    if link.get("endpoint").is_some() {
        return Ok(None);
    }
    let [a, b] = link.get("endpoints").map_or(&[][..], Value::items) else {
        return Err(Flaw::new(
            link.at,
            "a link needs two ends, as in `endpoints: [\"a:eth1\", \"b:eth1\"]`; is it cut off?",
        ));
    };
    let node = |end: &'a Value| {
        let name = end.get("node").map(|node| &*node.text).or_else(|| Some(end.text.split_once(':')?.0));
        name.ok_or_else(|| Flaw::new(end.at, format!("expected `NODE:INTERFACE`, and found {}", quoted(&end.text))))
    };
    let ends = [node(a)?, node(b)?];
    Ok(ends.iter().all(|end| draft.has_node(end) || !OUTSIDE.contains(end)).then_some(ends))
}

/// The format has no latency or place of its own, so people put them in `labels` or `vars`.
fn annotations(value: &Value) -> Vec<Attribute<'_>> {
    let holders = ["labels", "vars"].into_iter().filter_map(|key| value.get(key)).chain([value]);
    holders.flat_map(Value::entries).map(|(key, value)| Attribute::new(&*key.text, &*value.text, value.at)).collect()
}

#[cfg(test)]
mod tests {
    use crate::file::tests::{assert_errors, assert_warns, links};

    #[test]
    fn brief_and_extended_links_with_anchors() {
        let text = "name: lab\nslow: &slow {vars: {delay: 30ms}}\ntopology:\n  nodes: {a: , b: {labels: {name: x}}, 7: }\n  links:
    - endpoints: [a:e1, 'b:e1']
    - endpoints: [a:e2, host:veth0]
    - {type: macvlan, endpoint: {node: a, interface: e3}}
    - type: veth
      <<: *slow
      endpoints: [{node: b, interface: e2}, {node: 7, interface: e1}]";
        assert_eq!(links(text), "a-b 10, b-7 30");
    }

    #[test]
    fn errors_name_the_line_and_the_cause() {
        let level = |n: usize| format!("k{n}: &k{n} [{}]\n", format!("*k{},", n - 1).repeat(9));
        let bomb = format!("topology:\nk0: &k0 [x]\n{}", (1..30).map(level).collect::<String>());
        assert_errors(&[
            ("topology:\n  links:\n    - endpoints: [a:e1]", "3: a link needs two ends"),
            ("topology:\n  links:\n    - endpoints: [a:e1, b]", "3: expected `NODE:INTERFACE`"),
            ("topology:\n  links:\n    - endpoints: [\"a:e1\", \"b", "3: this is not valid YAML"),
            ("topology: &t\n  <<: *t", "2: this alias is inside"),
            (&bomb, "9: there are more values behind aliases"),
        ]);
    }

    #[test]
    fn a_delay_in_a_command_is_warned_of() {
        for place in
            ["nodes: {b: , a: {exec: [COMMAND]}}", "defaults: {cmd: COMMAND}", "kinds: {linux: {exec: [COMMAND]}}"]
        {
            let place = place.replace("COMMAND", "tc qdisc add dev e1 root netem delay 35ms");
            let text = format!("topology:\n  {place}\n  links:\n    - endpoints: [a:e1, b:e1]");
            assert_warns(&text, "", "2: commands are not run, so \"netem delay 35ms\"");
            assert_eq!(links(&format!("{text}\n      vars: {{latency: 35ms}}")), "a-b 35");
        }
    }
}
