from amem_torch.cli.recall import main

if __name__ == "__main__":
    main()
