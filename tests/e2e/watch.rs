//! The live view, in a real browser.

use std::{
    io::{BufRead, BufReader},
    process::Stdio,
};

use serde_json::json;

use crate::{
    browser::Browser,
    support::{Lab, Running, Scratch, succeeded, unique_name, wait_until},
};

const MARKUP: &str = "<img/src=x/onerror=window.broken=1>";

fn watch(lab: &Lab) -> (Running, String) {
    let mut view = Running(lab.command("watch").stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
    let url = BufReader::new(view.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    (view, url)
}

#[test]
fn cutting_a_link_on_a_traced_path_changes_the_real_path() {
    let lab = Lab::of_edges(&format!("a b 5\nb c 5\nc {MARKUP} 20\n{MARKUP} a 20\n"));
    let (mut view, url) = watch(&lab);
    let mut browser = Browser::visit(&lab.scratch, &url);
    browser.wait_for("document.querySelector('#messages rect') !== null");
    assert!(browser.text("#headline").starts_with("4 of 4 nodes running") && !browser.nodes(".landmark").is_empty());

    // The page's own pings are load enough.
    browser.click("#by-load");
    browser.wait_for("/[1-9].* Mbit/.test(document.querySelector('#load-key').textContent)");

    browser.click("#map [data-node='0']");
    browser.click("#map [data-node='2']");
    browser.wait_for("document.querySelector('#about-later') !== null");
    assert_eq!(browser.route("later"), [0, 1, 2]);

    browser.click_between([1, 2]);
    assert_eq!(browser.text("#chosen h3"), "The link b – c");
    browser.click("#toggle");
    wait_until("the path has changed", || browser.text("#about-later").contains(MARKUP));
    assert_eq!((browser.route("later"), browser.route("cut")), (vec![0, 3, 2], vec![1, 2]));
    assert_eq!(lab.json("status")["working_links"], 3);
    assert!(browser.value::<bool>("document.images.length === 0 && window.broken === undefined"));
    assert!(browser.requested().iter().all(|asked| asked.starts_with(url.split_once("/?").unwrap().0)));

    lab.ok("down");
    assert!(view.0.wait().unwrap().success());
}

#[test]
fn a_node_that_walks_moves_across_the_map() {
    let lab = Lab { scratch: Scratch::privileged(), name: unique_name() };
    // Node 1 starts on the left of node 0, and ends on its right.
    lab.scratch.write("walk.movements", "0 100 0\n0 0 50 1 200 50\n");
    lab.ok("up walk.movements --range 250 --router none");
    let (_view, url) = watch(&lab);
    let mut browser = Browser::visit(&lab.scratch, &url);
    wait_until("the first picture is drawn", || browser.text("#headline").starts_with("0 s played"));
    let [post, walker] =
        [0, 1].map(|node| format!("document.querySelector(`[data-node='{node}']`).getBoundingClientRect().x"));
    browser.wait_for(&format!("{walker} < {post}"));
    lab.ok("play --duration 1 --out out");
    browser.wait_for(&format!("{walker} > {post}"));
}

#[test]
fn the_nodes_of_another_router_are_not_shown_as_settled() {
    let lab = Lab { scratch: Scratch::privileged(), name: unique_name() };
    lab.ok("up line2 --router babeld --settle 0");
    let (_view, url) = watch(&lab);
    let mut browser = Browser::visit(&lab.scratch, &url);
    wait_until("the first picture is drawn", || browser.text("#headline").starts_with("2 of 2 nodes running"));
    assert_eq!(browser.nodes(".unknown"), [0, 1].into());
}

#[test]
fn links_and_nodes_stay_together_when_only_the_windows_height_changes() {
    let lab = Lab::of_edges("a b 5\n");
    let (_view, url) = watch(&lab);
    let mut browser = Browser::visit(&lab.scratch, &url);
    wait_until("the first picture is drawn", || browser.text("#headline").starts_with("2 of 2 nodes running"));
    // Whether the canvas, as the window shows it, has ink halfway between the two nodes.
    let is_joined = "(() => {
        const canvas = document.querySelector('#map canvas'), shown = canvas.getBoundingClientRect();
        const [a, b] = [0, 1].map((node) => document.querySelector(`[data-node='${node}']`).getBoundingClientRect());
        const x = ((a.left + a.right + b.left + b.right) / 4 - shown.left) * canvas.width / shown.width;
        const y = ((a.top + a.bottom + b.top + b.bottom) / 4 - shown.top) * canvas.height / shown.height;
        return canvas.getContext('2d').getImageData(x - 2, y - 2, 5, 5).data.some((value) => value > 0);
    })()";
    for height in [1400, 800] {
        let window = json!({"width": 1280, "height": height, "deviceScaleFactor": 1, "mobile": false});
        browser.call("Emulation.setDeviceMetricsOverride", window);
        browser.wait_for(&format!("innerHeight === {height} && {is_joined}"));
    }
}

#[test]
fn a_request_needs_the_token_and_the_right_host_and_origin_and_runs_no_program() {
    let lab = Lab::up("line2");
    let (_view, url) = watch(&lab);
    let (server, token) = url.split_once("/?").unwrap();
    let status = |path: &str, options: &[&str]| {
        let mut curl = lab.scratch.command("curl");
        curl.args(["--noproxy", "*", "-so", "/dev/null", "-w", "%{http_code}", &format!("{server}{path}")]);
        succeeded(curl.args(options).output().unwrap())
    };
    let (page, call) = (format!("/?{token}"), format!("/call?{token}"));
    let cut = ["-d", r#"{"Change": [{"Link": ["Down", ["n0", "n1"], {}]}]}"#];
    assert_eq!([status(&page, &[]), status("/", &[]), status("/?token=0", &[])], ["200", "403", "403"]);
    assert_eq!(status("/call", &cut), "403");
    for header in
        ["Origin: http://example.invalid", "Origin: null", "Origin: http://127.0.0.1:1", "Host: example.invalid"]
    {
        assert_eq!(status(&call, &[&cut[..], &["-H", header]].concat()), "403", "{header}");
    }
    for request in [r#""Down""#, r#"{"Enter": {"node": "n0", "neighbor": null}}"#] {
        assert_eq!(status(&call, &["-d", request]), "400", "{request}");
    }
    assert_eq!(lab.json("status")["working_links"], 1);
    assert_eq!(status(&call, &cut), "200");
}
