from amem_torch.cli.reproduce import main

if __name__ == "__main__":
    main()
