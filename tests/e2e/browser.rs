//! A real browser, for the report and the live view.

use std::{
    collections::BTreeSet,
    env, fs,
    io::{BufRead, BufReader, Write},
    path::PathBuf,
    process::Stdio,
    sync::mpsc::{self, Receiver},
    thread,
    time::Duration,
};

use nix::unistd::{User, geteuid};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Running, Scratch, wait_until};

/// Headless Chromium with one page, driven by its DevTools protocol over a pipe.
pub(crate) struct Browser {
    process: Running,
    messages: Receiver<Value>,
    events: Vec<Value>,
    session: Option<Value>,
    calls: u64,
    url: String,
    /// Holds the profile and a copy of the page. It comes last, so that it outlives the process.
    _folder: TempDir,
}

/// Chromium, and a new folder that it can use.
fn find_chromium() -> (PathBuf, TempDir) {
    let path = env::var_os("PATH").unwrap_or_default();
    let program = env::split_paths(&path)
        .chain([PathBuf::from("/snap/bin")])
        .map(|folder| folder.join("chromium"))
        .find(|program| program.is_file())
        .expect("Chromium is missing; `scripts/install-packages test` installs it");
    // Ubuntu's is a snap, which has a /tmp of its own. It may use this folder of the user's, whatever HOME says.
    let parent = if fs::canonicalize(&program).unwrap().ends_with("snap") {
        User::from_uid(geteuid()).unwrap().expect("this user has no home").dir.join("snap/chromium/common")
    } else {
        env::temp_dir()
    };
    fs::create_dir_all(&parent).unwrap();
    (program, tempfile::Builder::new().prefix("disco-page").tempdir_in(parent).unwrap())
}

impl Browser {
    pub(crate) fn open(scratch: &Scratch, page: &str) -> Self {
        let (chromium, folder) = find_chromium();
        let copy = folder.path().join("report.html");
        fs::copy(scratch.path(page), &copy).unwrap();
        Self::start(scratch, chromium, folder, format!("file://{}", copy.display()))
    }

    pub(crate) fn visit(scratch: &Scratch, url: &str) -> Self {
        let (chromium, folder) = find_chromium();
        Self::start(scratch, chromium, folder, url.into())
    }

    fn start(scratch: &Scratch, chromium: PathBuf, folder: TempDir, url: String) -> Self {
        // No name resolves, so Chromium's own services stay off the network. The pipe is descriptors 3 and 4.
        let script = "exec \"$0\" --headless --no-sandbox --disable-gpu --disable-dev-shm-usage --no-first-run \
                      --disable-background-networking --disable-component-update --no-proxy-server \
                      --host-resolver-rules='MAP * ~NOTFOUND, EXCLUDE 127.0.0.1' --user-data-dir=\"$1\" --window-size=1280,1400 \
                      --remote-debugging-pipe about:blank 3<&0 4>&1 </dev/null >/dev/null";
        let mut command = scratch.command("sh");
        command.args(["-c", script]).arg(chromium).arg(folder.path().join("profile"));
        command.current_dir(folder.path()).env("HOME", folder.path()).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = Running(command.stderr(Stdio::null()).spawn().unwrap());
        let (pipe, (sender, messages)) = (BufReader::new(process.0.stdout.take().unwrap()), mpsc::channel());
        thread::spawn(move || {
            pipe.split(0).map_while(Result::ok).try_for_each(|text| sender.send(serde_json::from_slice(&text).unwrap()))
        });
        let mut browser =
            Self { process, messages, events: Vec::new(), session: None, calls: 0, url: url.clone(), _folder: folder };
        let target = browser.call("Target.createTarget", json!({"url": "about:blank"}));
        let attached = browser.call("Target.attachToTarget", json!({"targetId": target["targetId"], "flatten": true}));
        browser.session = Some(attached["sessionId"].clone());
        for domain in ["Network", "Log", "Runtime"] {
            browser.call(&format!("{domain}.enable"), json!({}));
        }
        browser.call("Page.navigate", json!({"url": url}));
        browser.wait_for("location.protocol !== 'about:' && document.readyState === 'complete'");
        browser
    }

    fn send(&mut self, method: &str, params: Value) {
        self.calls += 1;
        let mut request = json!({"id": self.calls, "method": method, "params": params});
        self.session.iter().for_each(|session| request["sessionId"] = session.clone());
        // If Chromium is gone, the missing answer says so.
        _ = write!(self.process.0.stdin.as_mut().unwrap(), "{request}\0");
    }

    pub(crate) fn call(&mut self, method: &str, params: Value) -> Value {
        self.send(method, params);
        loop {
            let message = self.messages.recv_timeout(Duration::from_secs(120));
            let message = message.expect("Chromium does not answer");
            if message["id"] == self.calls {
                assert!(message["error"].is_null(), "{method}: {message}");
                return message["result"].clone();
            }
            self.events.push(message);
        }
    }

    pub(crate) fn value<T: DeserializeOwned>(&mut self, expression: &str) -> T {
        let answer = self.call("Runtime.evaluate", json!({"expression": expression, "returnByValue": true}));
        assert!(answer["exceptionDetails"].is_null(), "{expression}: {answer}");
        serde_json::from_value(answer["result"]["value"].clone()).unwrap()
    }

    pub(crate) fn wait_for(&mut self, condition: &str) {
        wait_until(condition, || self.value(condition));
    }

    /// `expression` is about `it`, each element that the selector finds.
    pub(crate) fn each<T: DeserializeOwned>(&mut self, selector: &str, expression: &str) -> Vec<T> {
        self.value(&format!("[...document.querySelectorAll({selector:?})].map((it) => {expression})"))
    }

    /// Without the marks that isolate names.
    pub(crate) fn text(&mut self, selector: &str) -> String {
        self.each::<String>(selector, "it.textContent").join("\n").replace(['\u{2068}', '\u{2069}'], "")
    }

    pub(crate) fn nodes(&mut self, selector: &str) -> BTreeSet<usize> {
        self.each(&format!("#map [data-node]{selector}"), "Number(it.dataset.node)").into_iter().collect()
    }

    pub(crate) fn press(&mut self, selector: &str, key: &str, code: u32) {
        self.each::<Value>(selector, "it.focus()");
        for kind in ["rawKeyDown", "keyUp"] {
            self.call("Input.dispatchKeyEvent", json!({"type": kind, "key": key, "windowsVirtualKeyCode": code}));
        }
    }

    pub(crate) fn click(&mut self, selector: &str) {
        let point = self.centre(selector);
        self.click_at(point);
    }

    /// Clicks halfway between two nodes of the map.
    pub(crate) fn click_between(&mut self, nodes: [usize; 2]) {
        let [a, b] = nodes.map(|node| self.centre(&format!("#map [data-node='{node}']")));
        self.click_at([0, 1].map(|axis| a[axis].midpoint(b[axis])));
    }

    fn centre(&mut self, selector: &str) -> [f64; 2] {
        let centre = "(it.scrollIntoView({block: 'nearest'}), box = it.getBoundingClientRect(), \
                      [box.x + box.width / 2, box.y + box.height / 2])";
        self.each(selector, centre)[0]
    }

    fn click_at(&mut self, [x, y]: [f64; 2]) {
        for kind in ["mousePressed", "mouseReleased"] {
            self.call(
                "Input.dispatchMouseEvent",
                json!({"type": kind, "x": x, "y": y, "button": "left", "clickCount": 1}),
            );
        }
    }

    /// The nodes that lie under the corners of a drawn route.
    pub(crate) fn route(&mut self, kind: &str) -> Vec<usize> {
        let centre = "(box = it.getBBox(), [Number(it.dataset.node), box.x + box.width / 2, box.y + box.height / 2])";
        let nodes: Vec<(usize, f64, f64)> = self.each("#map [data-node]", centre);
        let outline: Vec<String> = self.each(&format!("#map .route.{kind}"), "it.getAttribute('d')");
        let node_at = |corner: &str| {
            let at: Vec<f64> = corner.split(',').map(|number| number.parse().unwrap()).collect();
            nodes.iter().find(|(_, x, y)| (x - at[0]).hypot(y - at[1]) < 0.1).expect("a corner is on no node").0
        };
        outline[0].split(['M', ' ']).filter(|corner| !corner.is_empty()).map(node_at).collect()
    }

    /// The URLs that the page has asked for.
    pub(crate) fn requested(&self) -> Vec<&str> {
        let requests = self.events.iter().filter(|event| event["method"] == "Network.requestWillBeSent");
        requests
            .map(|event| event["params"]["request"]["url"].as_str().unwrap())
            .filter(|url| *url != "data:,")
            .collect()
    }

    /// The page asked for nothing but itself, and wrote nothing to the console.
    pub(crate) fn assert_quiet(mut self) {
        assert!(self.value::<bool>("document.images.length === 0 && window.broken === undefined"));
        let of = |method: &'static str| self.events.iter().filter(move |event| event["method"] == method);
        assert_eq!(self.requested(), [&self.url]);
        for method in ["Runtime.exceptionThrown", "Runtime.consoleAPICalled", "Log.entryAdded"] {
            assert_eq!(of(method).next(), None);
        }
    }
}

/// Chromium ends its own helpers, and stops writing to its profile, only if it is asked to go.
impl Drop for Browser {
    fn drop(&mut self) {
        self.session = None;
        self.send("Browser.close", json!({}));
        while self.messages.recv_timeout(Duration::from_secs(10)).is_ok() {}
    }
}
