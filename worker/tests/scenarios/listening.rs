//! Where the worker listens, what the shipped unit and image serve there, and how it says which
//! version it is.

use std::net::TcpListener;

use serde_json::json;

use crate::{
    api::Api,
    world::{World, until},
};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Starts a server, and checks that its first log line has the version.
async fn start(world: &mut World, command: &str) {
    world.spawn(&mut world.command(command));
    let first = world.logs("").await;
    assert!(first.contains(&format!("version={VERSION}")), "{first}");
}

#[tokio::test(flavor = "multi_thread")]
async fn default_metrics_work_with_any_config_and_show_no_packet() {
    let mut world = World::new().await;
    // A worker that does not listen has never needed this variable.
    world.configure(|config| config + "\n[api]\ntoken = '${UNSET_API_TOKEN}'\n");
    start(&mut world, "run --default-metrics 0").await;
    let line = world.logs("serving only metrics").await;
    let url = line.split_once("url=").unwrap().1;
    let get = async |path: &str| {
        let request = reqwest::Client::new().get(format!("{url}{path}"));
        // Prometheus reaches a container by its name.
        request.header("host", "dvn:9386").send().await.unwrap()
    };

    let ready = until("readiness", async || {
        get("/readyz").await.error_for_status().ok()
    })
    .await;
    let ready: serde_json::Value = ready.json().await.unwrap();
    assert_eq!(ready, json!({"ready": true, "enforcing": true}));
    assert_eq!(get("/healthz").await.status(), 200);
    let metrics = get("/metrics").await.text().await.unwrap();
    let version = format!("compliance_dvn_build_info{{version=\"{VERSION}\"}} 1");
    assert!(metrics.contains(&version), "{metrics}");

    let routes = compliance_dvn::api::routes(true);
    let paths = routes.iter().map(|(path, _)| *path);
    for path in paths.chain(["/", "/console/app.js"]) {
        let is_served = get(path).await.status() != 404;
        let is_monitoring = ["/metrics", "/healthz", "/readyz"].contains(&path);
        assert_eq!(is_served, is_monitoring, "{path}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_flag_beats_the_key_which_beats_the_default_and_a_busy_port_exits_3() {
    let mut world = World::mining_on_demand().await;
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    let busy = format!("another program is listening on 127.0.0.1:{port}");
    let with_default = format!("run --default-metrics {port}");
    world.run(&with_default).exits(3).warns(&busy);

    world.configure(|config| format!("listen = {port}\n{config}"));
    for command in ["run", "run --observe", "serve"] {
        world.run(command).exits(3).warns(&busy);
        start(&mut world, &format!("{command} --listen 0")).await;
        assert_eq!(Api::of(world.worker()).await.get("/v1/lists").await.0, 200);
        world.kill().await;
    }

    world.configure(|config| config.replace(&format!("listen = {port}"), "listen = 0"));
    start(&mut world, &with_default).await;
    assert_eq!(
        Api::of(world.worker()).await.get("/v1/packets").await.0,
        200
    );
}

#[test]
fn the_unit_the_image_and_the_scrape_config_agree() {
    let unit = include_str!("../../../packaging/compliance-dvn.service");
    let image = include_str!("../../../Dockerfile");
    let scrape = include_str!("../../../packaging/prometheus.yml");
    let rules = include_str!("../../../packaging/alerts.yml");
    assert!(unit.contains(" --default-metrics 127.0.0.1:9386"));
    assert!(image.contains(r#"["run", "--default-metrics", "0.0.0.0:9386"]"#));
    assert!(scrape.contains("127.0.0.1:9386") && scrape.contains("job_name: compliance-dvn\n"));
    assert!(rules.contains(r#"up{job="compliance-dvn"}"#));
}
