//! The release's list cache and config files still load.

use std::{fs, path::Path};

use super::{comparison::RecordedRows, fixtures};

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let copy = to.join(entry.file_name());
        if entry.path().is_dir() {
            copy_folder(&entry.path(), &copy);
        } else {
            fs::copy(entry.path(), copy).unwrap();
        }
    }
}

#[test]
fn the_list_cache_answers_while_its_sources_cannot_be_reached() {
    let folder = tempfile::tempdir().unwrap();
    copy_folder(&fixtures::path("list-cache"), folder.path());
    for recorded in fixtures::json_lines::<RecordedRows>("list-cache/stored.jsonl") {
        recorded.assert_kept_by(&fixtures::run_in(folder.path(), &recorded.command).exits(1));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_worker_starts_on_config_files_with_every_released_key() {
    let mut world = fixtures::installation().await;
    for name in ["compliance-dvn.toml", "layerzero.config.json", "rules.json"] {
        fixtures::install(&world, "every-key", name);
    }
    world.configure(|config| config + &fixtures::text("registry/policies.toml"));
    world.run("policy check").exits(0);

    let mut command = world.command("run --listen 0");
    command
        .env("RUST_LOG", "info")
        .env("API_TOKEN", "sixteen-or-more-characters");
    // With an access key, the S3 client asks no metadata service for credentials.
    command
        .env("AWS_ACCESS_KEY_ID", "unused")
        .env("AWS_SECRET_ACCESS_KEY", "unused");
    world.spawn(&mut command);
    world.logs("worker started").await;
    world.logs("listening url=").await;
}
