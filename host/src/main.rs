fn main() -> std::process::ExitCode {
    kennel::main()
}
