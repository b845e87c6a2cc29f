fn main() -> std::process::ExitCode {
    pgconsent::cli::run()
}
