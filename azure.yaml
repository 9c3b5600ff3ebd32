# For `azd up`. See docs/deploying.md.
name: silt
services:
  silt:
    project: .
    language: js
    host: function
workflows:
  up:
    steps:
      - azd: provision
      - azd: deploy silt --from-package .silt/app.zip
hooks:
  preprovision:
    posix: { shell: sh, run: node infra/hooks.mjs package }
    windows: { shell: pwsh, run: node infra/hooks.mjs package }
  # Event Grid checks a subscription by calling its function, so the code must be there first.
  postdeploy:
    posix: { shell: sh, run: node infra/hooks.mjs subscribe }
    windows: { shell: pwsh, run: node infra/hooks.mjs subscribe }
