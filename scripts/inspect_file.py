from amem_torch.cli.inspect_file import main

if __name__ == "__main__":
    main()
