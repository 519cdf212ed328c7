{
  "targets": [
    {
      "target_name": "xlag",
      "sources": [
        "native/addon.cc",
        "native/bpf_attach.cc",
        "native/bpf_map.cc",
        "native/bpf_object.cc",
        "native/bpf_program.cc",
        "native/bpf_ring.cc",
        "native/carrier.cc",
        "native/files.cc",
        "native/packet.cc",
        "native/pinger.cc",
        "native/poller.cc",
        "native/socket.cc",
        "native/stalls.cc"
      ],
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": ["NAPI_VERSION=8", "NAPI_CPP_EXCEPTIONS", "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS"],
      "cflags!": ["-O3"],
      "cflags": ["-O1", "-Wall", "-Wextra", "-Werror", "-fvisibility=hidden"],
      "cflags_cc!": ["-fno-exceptions"],
      "libraries": ["-lbpf"]
    }
  ]
}
